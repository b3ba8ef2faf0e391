import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reserving_lib.kernels.efron import tie_sums


@given(st.integers(1, 3000), st.floats(0.01, 50), st.floats(0, 6))
def test_the_closed_form_equals_the_sum_over_ties(events, mean_risk, log_ratio):
    of_events = events * mean_risk
    at_risk = of_events * 10**log_ratio
    q = np.arange(events) / events
    d = at_risk - q * of_events
    slow = np.sum([np.log(d), 1 / d, q / d, 1 / d**2, q / d**2, q**2 / d**2], axis=1)

    fast = np.array(tie_sums(at_risk, of_events, float(events)))

    # Each sum enters the derivatives times as many powers of S/R as it has of q.
    weight = (of_events / at_risk) ** np.array([0, 0, 1, 0, 1, 2])
    scale = np.abs(slow[[0, 1, 1, 3, 3, 3]]) + np.eye(6)[0]
    assert (fast - slow) * weight / scale == pytest.approx(0, abs=1e-10)
