import numpy as np
import pytest

import bayestre


@pytest.mark.parametrize(("digits", "warned"), [(1, True), (4, False)])
def test_a_large_tie_at_the_threshold_is_warned_of(digits, warned):
    values = np.round(bayestre.generate("h(4)", 10**5), digits)
    result = bayestre.estimate(values, "local-energy", order=4, mlogq=2, errors="analytic")
    assert any("rounded" in warning for warning in result.warnings) == warned


def test_a_constraint_far_from_the_datas_scale_is_refused(heavy):
    form = bayestre.TailForm(4, constraints=["l0 = 1e30"])
    with pytest.raises(bayestre.EstimationError):
        bayestre.estimate(heavy, form, errors="analytic")
