import numpy as np
import pandas as pd
import pytest

from reserving_lib.simulate import simulate


def statistic(part, scenario, year):
    claims, policies = scenario.tables["claims"], scenario.tables["policies"]
    claims = claims[claims["accident_date"].dt.year == year]
    return {
        "exposure": (policies.loc[policies["start_date"].dt.year == year, "ac"] <= 5).mean(),
        "intensity": len(claims),
        "mix": (claims["cc"] == "injury").mean(),
        "reporting": (claims["report_date"] - claims["accident_date"]).dt.days.mean(),
    }[part]


@pytest.mark.parametrize(
    ("part", "fall"), [("exposure", 0.185), ("intensity", 0.8), ("mix", 0.55), ("reporting", 0.5)]
)
def test_a_drift_is_halfway_when_a_shock_has_not_begun(part, fall):
    drift, shock = (simulate(f"{part}-{kind}", size=0.4) for kind in ("drift", "shock"))
    first, before, after = (statistic(part, shock, year) for year in (2011, 2015, 2016))
    assert before / first == pytest.approx(1, abs=0.1)
    assert after / before == pytest.approx(fall, abs=0.08)
    assert after < statistic(part, drift, 2015) < before


@pytest.mark.parametrize("name", ["portfolio-baseline", "reporting-drift", "mix-shock"])
def test_the_true_expectations_match_the_simulated_claims(name):
    claims = simulate(name, size=0.6).tables["claims"]
    late = claims.loc[claims["report_date"] > pd.Timestamp("2020-12-31"), "accident_date"].dt.year
    truth = simulate(name, size=0.03).truth["policy_ibnr"]("year")
    expected = 20 * truth.groupby("accident_period")["expected"].sum().to_numpy()
    counts = np.bincount(late - 2011, minlength=10)
    assert np.all(np.abs(counts - expected) < 3 * np.sqrt(expected) + 0.04 * expected + 2)


def test_size_scales_the_papers_550_000_policies():
    assert len(simulate("portfolio-baseline", size=0.02).tables["policies"]) == pytest.approx(
        11_000, rel=0.03
    )
