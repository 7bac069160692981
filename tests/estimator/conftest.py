from functools import partial

import pytest

import bayestre


@pytest.fixture(scope="session")
def analytic():
    """`estimate` with closed-form errors, which compiles nothing."""
    return partial(bayestre.estimate, errors="analytic")
