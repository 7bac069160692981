"""The result of `bayestre.tail_index`."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayestre.form.tail_form import TailForm
from bayestre.results.base import Layout, Result
from bayestre.results.quantity import Quantity
from bayestre.support.records import BULK
from bayestre.support.remarks import Remark


class HillCurve(NamedTuple):
    """Hill's estimate of mu and its error, against the number of samples in the tail."""

    tail_size: np.ndarray
    mu: np.ndarray
    error: np.ndarray


@dataclass(frozen=True)
class Exponent:
    """One estimate of a tail's exponent."""

    mu: Quantity
    #: The extreme-value index, 1 / (mu - 1).
    index: Quantity
    #: The number of samples used, and the value that they lie beyond.
    tail_size: int
    threshold: float


@dataclass(frozen=True)
class TailExponent(Exponent):
    """Hill's estimate, with the regression estimate beside it."""

    regression: Exponent
    #: How far the terms beyond the leading one may have moved mu.
    bias: float
    scan: HillCurve = field(compare=False, repr=False, metadata=BULK)


@dataclass(frozen=True, repr=False)
class TailIndex(Result):
    count: int
    centre: float
    #: None where that side was not asked for, or shows no power law.
    left: TailExponent | None
    right: TailExponent | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    #: The form that the data support, with an error of mu that allows for its bias. None if
    #: neither tail is a power law.
    form: TailForm | None
    #: A preset that agrees with both tails, if there is one.
    preset: str | None
    next_command: str
    #: The posterior with mu left to the data, which are then not counted twice.
    posterior_command: str | None = None
    remarks: tuple[Remark, ...] = field(default=(), compare=False)

    def _layout(self) -> Layout:
        table: list[list[Any]] = [["tail", "estimator", "mu", "1/(mu-1)", "tail size", "beyond"]]
        for side, tail in (("left", self.left), ("right", self.right)):
            if tail is None:
                table.append([side, *[None] * 5])
                continue
            for name, found in (("Hill", tail), ("regression", tail.regression)):
                table.append([side, name, found.mu, found.index, found.tail_size, found.threshold])
        footer = ["The errors are statistical; terms beyond the leading one bias mu at any size."]
        if self.preset is not None:
            footer.append(
                f"Within that bias, both tails agree with the preset {self.preset}. If theory "
                f"gives its exponent, use --form {self.preset}."
            )
        footer += ["Next:", f"  {self.next_command}"]
        if self.posterior_command is not None:
            footer += [
                "Or let the posterior infer mu, which for a single tail is often sharper:",
                f"  {self.posterior_command}",
            ]
        return Layout(f"{self.count:,} samples, measured from {self.centre:.6g}", [table], footer)


def form_flags(form: TailForm) -> str:
    mu = ":".join(f"{value:g}" for value in np.atleast_1d(form.mu))
    sides = "" if form.sides == "both" else f" --sides {form.sides}"
    return f"--mu {mu} --mu-error {form.mu_error:g}{sides}"
