"""`generate` draws what it says, and knows the exact moments."""

import numpy as np
import pytest
from scipy.integrate import quad

import bayestre
from bayestre import InputError, TailForm
from bayestre.form import synthetic

COUNT = 200_000


def assert_share(happened, probability):
    """Within 4 binomial standard errors."""
    error = np.sqrt(probability * (1 - probability) / len(happened))
    assert happened.mean() == pytest.approx(probability, abs=4 * error)


@pytest.mark.parametrize("mu", [1.1, 2, 2.5, 4])
def test_h_follows_the_papers_density(mu):
    values = (bayestre.generate(f"h({mu}, 3, centre=-7)", COUNT) + 7) / 3
    height = mu * np.sin(np.pi / mu) / (2 * np.pi)
    for edge in (0.3, 1, 8):
        beyond = 0.5 - quad(lambda a: height / (1 + a**mu), 0, edge)[0]
        assert_share(values > edge, beyond)
        assert_share(values < -edge, beyond)


def test_hydrogen_force_follows_the_1s_density():
    values = bayestre.generate("hydrogen-force", COUNT)
    for edge in (0.5, 30):
        # cos(theta) / r^2 exceeds the edge on a cap of each sphere inside r = edge ** -0.5.
        beyond = quad(lambda r, e=edge: 2 * r**2 * np.exp(-2 * r) * (1 - e * r**2), 0, edge**-0.5)
        assert_share(values > edge, beyond[0])
        assert_share(values < -edge, beyond[0])


@pytest.mark.parametrize(
    "text", ["gaussian(2, 5)", "3*h(7, 2, 1) + gaussian(0.5, -4)", "hydrogen-energy(1.3)"]
)
def test_exact_moments_are_those_of_the_draws(analytic, text):
    model = synthetic.parse(text)
    values = model.sample(COUNT)
    assert values.mean() == pytest.approx(model.mean, abs=4 * np.sqrt(model.variance / COUNT))
    variance, error = values.var(), np.sqrt(np.var((values - values.mean()) ** 2) / COUNT)
    if "hydrogen" in text:  # it has no fourth moment
        variance, error = analytic(values, model.form).variance.to_dict().values()
    assert variance == pytest.approx(model.variance, abs=4 * error)


def test_the_papers_variance():
    assert synthetic.parse("0.5*h(3.1) + 0.5*h(4.1)").variance == pytest.approx(4.6586, abs=5e-5)


@pytest.mark.parametrize(
    ("text", "form"),
    [
        ("gaussian", None),
        ("h(3.1) + h(4.1) + gaussian", TailForm(3.1, 1, symmetric=True)),
        ("h(2.5) + h(3)", TailForm(2.5, 0.5, symmetric=True)),
        ("hydrogen-energy(0.8)", TailForm(4, sides="left")),
        ("hydrogen-energy(0.8) + h(4)", TailForm(4)),
    ],
)
def test_form_of_a_mixture(text, form):
    assert synthetic.parse(text).form == form


def test_the_seed_fixes_the_draws():
    first, again, other = (bayestre.generate("h(3) + gaussian", 50, seed=s) for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.any(first == other)


@pytest.mark.parametrize(
    ("text", "count", "words"),
    [
        ("", 10, "cannot read"),
        ("cauchy(1)", 10, "cannot read"),
        ("h()", 10, "cannot read"),
        ("h(3) - h(4)", 10, "cannot read"),
        ("h(1)", 10, "not above 1"),
        ("h(3, 0)", 10, "width"),
        ("-1*h(3) + h(4)", 10, "positive"),
        ("hydrogen-energy(1)", 10, "constant"),
        ("h(1.001)", 1000, "overflow"),
        ("h(3)", 0, "count"),
        ("h(3)", 1e30, "count"),
    ],
)
def test_bad_requests(text, count, words):
    with pytest.raises(InputError, match=words):
        bayestre.generate(text, count)
