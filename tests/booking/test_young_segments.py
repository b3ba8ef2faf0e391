"""A line of business that began long after the others."""

import numpy as np
import pandas as pd
import pytest

from reserving_lib import HazardCox, Portfolio, TimeChange

END = pd.Timestamp("2024-12-31")


def portfolio(began, valuation=None, models=None):
    """Reports come after 30 days on average, and 1,000 is paid soon after."""
    rng, parts = np.random.default_rng(0), []
    for line, first, count in (("old", "2023-01-01", 800), ("new", began, 200)):
        accident = pd.DatetimeIndex(rng.choice(pd.date_range(first, END), count))
        report = accident + pd.to_timedelta(rng.exponential(30, count).astype(int), "D")
        parts.append(pd.DataFrame({"line": line, "accident_date": accident, "report_date": report}))
    claims = pd.concat(parts, ignore_index=True).rename_axis("claim_id").reset_index()
    paid_on = claims["report_date"] + pd.to_timedelta(rng.integers(0, 60, len(claims)), "D")
    claims["settlement_date"] = paid_on.where(paid_on <= END)
    payments = pd.DataFrame({"claim_id": claims["claim_id"], "payment_date": paid_on, "paid": 1e3})
    settings = {
        "valuation": {"history": 0, "draws": 50} | (valuation or {}),
        "models": models or {},
    }
    known = claims[claims["report_date"] <= END], payments[paid_on <= END]
    return Portfolio(*known, segment="line", settings=settings)


def unreported(forecast):
    return forecast.flows["ibnr_count"].expected.sum(axis=(1, 2))


@pytest.mark.parametrize("count_tail", [None, "fitted"])
def test_the_blend_of_one_model_keeps_all_its_reports(count_tail):
    book = portfolio("2024-10-01", {"count_tail": count_tail}, {"use": ["hazard_cox"]})
    own, blend = HazardCox().fit(book.snapshot()).forecast(2), book.recommend()

    assert blend.segments[0] == "new" and unreported(own)[0] > 30
    assert unreported(blend)[0] == pytest.approx(unreported(own)[0])
    assert any("too low" in warning and "new" in warning for warning in blend.warnings)


@pytest.mark.parametrize("model", [HazardCox(), TimeChange()], ids=lambda model: model.name)
def test_a_segment_that_is_days_old_does_not_explode(model):
    snapshot = portfolio("2024-12-20").snapshot()
    truth = 200 - (snapshot.segment_index == 0).sum()
    assert 0 < unreported(model.fit(snapshot).forecast(2))[0] < truth


def test_a_reserve_without_unreported_claims_says_so_and_has_no_spread_before_its_start():
    models = {"use": ["occurrence_development"], "occurrence_development": {"paths": 4}}
    blend = portfolio("2024-10-01", models=models).recommend()

    assert any("in new, so the reserve there holds nothing" in each for each in blend.warnings)
    assert blend.flows["total_paid"].expected[0].sum() > 0
    assert not blend.flows["total_paid"].by_origin[:, 0, :-1].any()
