import numpy as np
import pandas as pd
import pytest

from reserving_lib import InputError
from reserving_lib.evaluation.policy_scores import (
    expected_policy_rmse,
    frequency_rmse,
    policy_gain,
    policy_rmse,
)

KEYS = pd.DataFrame(
    {
        "policy_id": ["a", "a", "b"],
        "accident_period": pd.to_datetime(["2019-12-31", "2020-12-31", "2020-12-31"]),
    }
)
FORECAST = KEYS.assign(expected=[0.0, 0.5, 0.2], frequency=[0.1, 0.1, 0.4])
TRUTH = KEYS.assign(expected=[0.1, 0.3, 0.2], frequency=[0.1, 0.2, 0.2])[::-1]


def test_policies_without_a_claim_count_as_zero():
    actual = KEYS.iloc[[1, 1]].assign(claims=1)
    assert policy_rmse(FORECAST, actual) == pytest.approx(np.sqrt((1.5**2 + 0.2**2) / 3))


def test_scores_against_the_truth_match_rows_by_key():
    assert frequency_rmse(FORECAST, TRUTH) == pytest.approx(np.sqrt(0.05 / 3))
    assert expected_policy_rmse(FORECAST, TRUTH) == pytest.approx(np.sqrt((0.05 + 0.6) / 3))


def test_the_gain_runs_from_no_ibnr_to_the_true_model():
    assert policy_gain(FORECAST.assign(expected=0.0), TRUTH) == 0
    assert policy_gain(TRUTH, TRUTH) == 1


def test_rows_that_do_not_match_are_refused():
    with pytest.raises(InputError, match="policy b"):
        policy_rmse(FORECAST[:2], KEYS.assign(claims=1))
    with pytest.raises(InputError, match="lacks 1"):
        frequency_rmse(FORECAST, TRUTH[:2])
    with pytest.raises(InputError, match="repeats"):
        frequency_rmse(pd.concat([FORECAST, FORECAST]), TRUTH)
