import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.challenges import DESIGNS, verdicts
from reserving_lib import challenges


def rows(model, predicted, actual=100.0, every="YE", periods=1):
    days = pd.date_range("2015-12-31", periods=len(predicted), freq=every)
    keys = {"model": model, "measure": "total_paid", "segment": "(all)", "periods": periods}
    return pd.DataFrame({"evaluation_date": days, "predicted": predicted, "actual": actual, **keys})


def test_without_overlap_it_is_the_paired_t_test():
    own, other = np.array([[101, 98, 103, 100, 96], [110, 91, 106, 112, 93.0]])
    found = challenges(pd.concat([rows("a", own), rows("chain_ladder", other)]), 1).iloc[0]
    gaps = (np.abs(own - 100) - np.abs(other - 100)) / 100
    interval = stats.ttest_1samp(gaps, 0).confidence_interval(0.9)
    assert found[["difference", "low", "high"]].tolist() == pytest.approx([gaps.mean(), *interval])
    assert found[["against", "dates", "verdict"]].tolist() == ["chain_ladder", 5, "better"]


def test_a_variant_meets_its_model_and_only_on_the_same_outcomes():
    parts = [
        rows("a", [90, 91, 92]),
        rows("b", [70, 72, 71], [100, 100, 80]),
        rows("chain_ladder", [99] * 3),
    ]
    found = challenges(pd.concat(parts), 1, {"b": "a"})
    assert found[["model", "against", "dates", "verdict"]].to_numpy().tolist() == [
        ["a", "chain_ladder", 3, "worse"],
        ["b", "a", 2, "worse"],
        ["b", "chain_ladder", 2, "worse"],
    ]


def test_dates_within_one_year_give_no_verdict():
    parts = [
        rows(n, [p] * 4, every="QE", periods=4) for n, p in (("a", 100), ("chain_ladder", 150))
    ]
    found = challenges(pd.concat(parts), 4).iloc[0]
    assert (found["difference"], found["verdict"]) == (-0.5, "cannot tell yet")
    assert np.isnan(found["low"])


@pytest.mark.parametrize("dates", [5, 17])
@pytest.mark.parametrize("name", [name for name in DESIGNS if name.startswith("equal")])
def test_equal_models_are_called_different_about_one_time_in_ten(name, dates):
    assert 0.05 < verdicts(DESIGNS[name], dates, books=1500, seed=2).sum() < 0.15


def test_a_model_with_half_the_error_is_found_in_time():
    found = verdicts(DESIGNS["about half the error"], 33, books=500)
    assert found["better"] > 0.6 and found["worse"] < 0.01
