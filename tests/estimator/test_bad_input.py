"""Each bad input has its own clear error."""

import numpy as np
import pytest

import bayestre
from bayestre import EstimationError, InputError, TailForm

GOOD = bayestre.generate("h(4)", 1000)
ONES = np.ones(1000)


def spoiled(array, value):
    return np.where(np.arange(len(array)) == 17, value, array)


MALFORMED = {
    "NaN, the first at index 17": {"values": spoiled(GOOD, np.nan)},
    "infinite, the first at index 17": {"values": spoiled(GOOD, -np.inf)},
    "complex": {"values": spoiled(GOOD, 1 + 1e-3j)},
    "no values": {"values": []},
    "one axis, or two": {"values": GOOD.reshape(10, 10, 10)},
    "array of numbers": {"values": [["1", "2"]]},
    "forces.dat: there is no such file": {"values": "forces.dat"},
    "not a file name": {"values": {"force": "forces.dat"}},
    "constant": {"values": ONES},
    "weights are NaN": {"weights": spoiled(ONES, np.nan)},
    "all weights are zero": {"weights": 0 * ONES},
    "shapes do not match": {"weights": ONES[1:]},
    "one of local-energy": {"form": "energy"},
    "order must be a whole number from 0 to 12, not -1": {"order": -1},
    "order must be a whole number from 0 to 12, not 2.5": {"order": 2.5},
    "order must be a whole number from 0 to 12, not 13": {"order": 13},
    "order has 3 values": {"order": (1, 2, 3)},
    "c_2 is constrained": {"form": TailForm(4, centre=0, constraints="l2 = r2"), "order": 1},
    "past the centre": {"mlogq": 0.5},
    "so it is positive": {"mlogq": -2},
    "mlogq must be a finite number": {"mlogq": np.nan},
    "errors must be one of": {"errors": "jackknife"},
    "selection must be one of": {"selection": "best"},
    "correlation must be one of": {"correlation": None},
    "precision must be one of": {"precision": "float16"},
    "device must be one of": {"device": "abacus"},
    "replicas must be": {"replicas": 1},
    "seed must be": {"seed": -1},
    "batch_size must be": {"batch_size": 0},
}

UNSUPPORTED = {
    "too few samples: 99": {"values": GOOD[:99]},
    "too few samples: 1,": {"weights": spoiled(0 * ONES, 1)},
    "weights are so uneven": {"weights": spoiled(ONES, 1e6)},
    "right threshold at or past the centre": {
        "form": TailForm(4, centre=3),
        "order": 2,
        "mlogq": 2,
    },
    "cannot carry order 8": {"order": 8, "mlogq": 5},
    "cannot carry order 0": {"order": 0, "mlogq": 50},
    "no order and threshold fit": {"mlogq": 50},
}


@pytest.mark.parametrize(
    ("kind", "words", "arguments"),
    [
        pytest.param(kind, words, arguments, id=words)
        for kind, cases in ((InputError, MALFORMED), (EstimationError, UNSUPPORTED))
        for words, arguments in cases.items()
    ],
)
def test_estimate_refuses(analytic, kind, words, arguments):
    with pytest.raises(kind, match=words) as raised:
        analytic(**{"values": GOOD, "form": "local-energy"} | arguments)
    assert isinstance(raised.value, bayestre.BayestreError)


@pytest.mark.parametrize(
    ("words", "fields"),
    [
        ("not above 1", {"mu": 1}),
        ("not above 1", {"mu": (4, 0.5)}),
        ("finite number", {"mu": np.inf}),
        ("preset's name", {"mu": "local-energy"}),
        ("delta must be positive", {"delta": 0}),
        ("sides must be one of", {"sides": "upper"}),
        ("centre", {"centre": "mode"}),
        ("True or False", {"symmetric": "yes"}),
        ("two tails with the same mu", {"symmetric": True, "sides": "left"}),
        ("two tails with the same mu", {"symmetric": True, "mu": (3, 4)}),
        ("2 values for 1 fitted", {"mu": (3, 4), "sides": "left"}),
        ("exact centre as a number", {"constraints": "l1 = -r1"}),
        ("exact centre as a number", {"delta": 0.5, "constraints": "l2 = 0", "centre": "mean"}),
        ("which is not fitted", {"constraints": "l0 = r0", "sides": "left"}),
        ("past the top order", {"constraints": "l13 = 0", "centre": 0}),
        ("contradict", {"constraints": "l0 = r0 + 1", "symmetric": True}),
        ("must be equations", {"constraints": 1}),
        *[
            ("cannot read the constraint", {"constraints": text})
            for text in ("l0", "l0 * r0 = 1", "c0 = 1", "l0 = l0", "l0 = r0 = 0", "l0 = 1e999")
        ],
    ],
)
def test_tail_form_refuses(words, fields):
    with pytest.raises(InputError, match=words):
        TailForm(**{"mu": 4} | fields)


def test_a_constraint_below_1_over_delta_needs_no_centre(analytic):
    form = TailForm(4, 0.5, symmetric=True, constraints=["L1 = -R1", "2*l0 = 2*r0"])
    left, right = analytic(GOOD, form, order=3, mlogq=2).coefficients.values()
    assert (left[0].value, left[1].value) == pytest.approx((right[0].value, -right[1].value))
