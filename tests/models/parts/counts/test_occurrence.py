from datetime import date

import numpy as np
import pandas as pd
import pytest

from reserving_lib import ChainLadder, HazardCox, OccurrenceEM, Portfolio, Skip
from reserving_lib.domain.grid import Grid
from reserving_lib.models.parts.counts.rules import credibility, gross_up

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

GRID = Grid("day", date(2020, 1, 1))
SHARE = (1 - np.exp(-(np.arange(700)[::-1] + 0.02) / 10))[None]


def test_a_day_with_no_reports_yet_gets_the_level():
    reported = np.random.default_rng(0).poisson(20 * SHARE).astype(float)
    reported[0, -1] = 0
    assert gross_up(reported, SHARE).rate[0, -1] == 0
    assert credibility(reported, SHARE, np.ones(700), GRID, 365.25).rate[0, -1] == pytest.approx(
        20, rel=0.1
    )


def test_a_storm_day_keeps_its_reports():
    rng = np.random.default_rng(0)
    rate = np.where(rng.random(700) < 0.02, 300.0, 20.0)
    rate[-8] = 300
    estimate = credibility(rng.poisson(rate * SHARE) * 1.0, SHARE, np.ones(700), GRID, 365.25)
    assert estimate.rate[0, -8] == pytest.approx(300, rel=0.2)


def test_the_exposure_rule_sees_a_jump_in_business_that_has_hardly_been_reported():
    rng = np.random.default_rng(0)
    days = np.datetime64("2020-01-01") + np.arange(731)
    units = np.where(days >= np.datetime64("2021-12-20"), 50.0, 10.0)
    accident = np.repeat(days, rng.poisson(units))
    claims = pd.DataFrame({"accident_date": accident})
    claims["report_date"] = accident + 12 + rng.geometric(0.2, len(accident))
    exposure = pd.DataFrame({"period": days, "exposure": units})
    snapshot = Portfolio(claims, exposure=exposure).snapshot("2021-12-31")
    truth = (claims["report_date"] > "2021-12-31").sum()

    blind, informed = (
        HazardCox(occurrence=rule).fit(snapshot).forecast(20).total("ibnr_count")
        for rule in ("credibility", "exposure")
    )

    assert blind < 0.5 * truth
    assert informed == pytest.approx(truth, rel=0.15)
    with pytest.raises(Skip, match="needs policies"):
        HazardCox(occurrence="exposure").fit(Portfolio(claims).snapshot()).forecast(20)


@pytest.mark.parametrize("model", [ChainLadder(), HazardCox()])
def test_reports_seen_in_the_lag_count_as_known(model, portfolio):
    snapshot = portfolio.snapshot("2022-12-31", lag_days=95)
    flow = model.fit(snapshot).forecast(50).flows["ibnr_count"]
    came = portfolio.actuals("2022-12-31").array("ibnr_count", snapshot.segments, 16)

    np.testing.assert_allclose(flow.expected[:, :, 0], came[:-1, :, 0], atol=1e-9)
    assert flow.by_period[:, :, 0].std(axis=0).max() < 1e-9
    assert flow.expected.sum() > len(snapshot.late_claims)


def test_among_storms_an_ordinary_last_day_is_not_swayed_by_its_few_reports():
    rng = np.random.default_rng(1)
    rate = np.where(rng.random(700) < 0.15, 400.0, 100.0)
    reported = rng.poisson(rate * SHARE).astype(float)
    reported[0, -2] = 5  # of 10 expected
    estimate = credibility(reported, SHARE, np.ones(700), GRID, 365.25)
    assert estimate.rate[0, -2] == pytest.approx(100, rel=0.1)


def test_what_a_lag_leaves_unseen_keeps_its_poisson_noise(portfolio):
    snapshot = portfolio.snapshot("2022-12-31", lag_days=45)
    flow = OccurrenceEM().fit(snapshot).forecast().flows["ibnr_count"]
    unseen = flow.expected[:, :, 0].sum() - len(snapshot.late_claims)
    assert flow.by_period[:, :, 0].sum(axis=1).var() > 0.9 * unseen
