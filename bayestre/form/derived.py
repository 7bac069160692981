"""The tails of simple functions of values whose own form is known."""

from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm


def _heaviest(form: TailForm) -> tuple[float, float]:
    """The least mu and delta."""
    return float(tail_form.mus(form).min()), float(tail_form.deltas(form).min())


def with_sides(form: TailForm, sides: str, symmetric: bool = False) -> TailForm:
    """The form's heaviest tail, on these sides."""
    return TailForm(*_heaviest(form), symmetric, sides=sides, mu_error=form.mu_error)


def of_power(form: TailForm, power: int) -> TailForm:
    """A power divides those of the series. An even one folds both tails to the right."""
    mu, delta = _heaviest(form)
    is_odd = power % 2 == 1
    return TailForm(
        1 + (mu - 1) / power,
        delta / power,
        form.symmetric and is_odd,
        sides=form.sides if is_odd else "right",
        mu_error=form.mu_error / power,
    )
