"""Results stay as they are, unless a change means to move them. See stored_values.py."""

import json

import numpy as np
import pytest
from stored_values import DATA, NAMES, figures, methods_of

from bayestre.core import allowance, rule

STORED = json.loads((DATA / "stored_values.json").read_text())
# In errors. It leaves room for another machine's rounding, and for nothing else.
TOLERANCE = 1e-3


def largest_move(name, method):
    """The largest change of a value or of an error, in the stored errors."""
    stored, found = STORED[f"{name}, {method}"], figures(name, method)
    assert list(found) == list(stored)
    return max(np.abs(np.subtract(found[key], stored[key])).max() / stored[key][1] for key in found)


@pytest.mark.parametrize(("name", "method"), [(n, m) for n in NAMES for m in methods_of(n)])
def test_values_and_errors_are_the_stored_ones(name, method):
    assert largest_move(name, method) < TOLERANCE


def stay(error, usable, growth):
    return 1e-9 * usable


def one_order_up(error, usable, growth):
    has_next = np.roll(usable, -1, axis=-1) & (np.arange(usable.shape[-1]) < usable.shape[-1] - 1)
    return 1.0 * has_next


def truncation_without_precision(evidence, weightings, sampling, whole=rule.truncation_error):
    return whole(evidence, weightings, np.full_like(sampling, 1e150))


ABLATIONS = {
    "no move to higher orders": (rule, "_steps_up", stay),
    "always one order up": (rule, "_steps_up", one_order_up),
    "all of a misfit counts": (rule, "share_of_misfit", lambda evidence: 1.0),
    "no share of the plain moment": (allowance, "plain_share", lambda gap, *_: 0 * gap.value),
    "no allowance for the fit": (allowance, "allowance_of_fit", lambda gap, *_: 0 * gap.value),
    "no misfit of thresholds": (rule, "MISFIT_SCALE", 1e300),
    "no precision in the truncation error": (
        rule,
        "truncation_error",
        truncation_without_precision,
    ),
}


@pytest.mark.parametrize("ablation", ABLATIONS)
def test_the_stored_values_notice_a_change_of_the_rule(ablation, monkeypatch):
    monkeypatch.setattr(*ABLATIONS[ablation])
    assert any(largest_move(name, "regression") > 100 * TOLERANCE for name in NAMES)
