"""Count models on books that close, speed up, or meet a storm. The truth is the simulation's."""

import numpy as np
import pandas as pd
import pytest

from reserving_lib import CollectiveGLM, HazardCox, OccurrenceEM, Portfolio, TimeChange
from reserving_lib.models.parts.counts import Exposure, Groups, Reports
from reserving_lib.simulate import simulate

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

DAYS = np.datetime64("2020-01-01") + np.arange(1461)
END = "2023-12-31"


def claims_at(rate, delay, seed=0):
    """Claims at a daily rate, each paid 100 at its report. `delay` takes a generator and times."""
    rng = np.random.default_rng(seed)
    day = np.repeat(np.arange(len(DAYS)), rng.poisson(rate * np.ones(len(DAYS))))
    time = day + rng.random(len(day))
    report = DAYS[0] + (time + delay(rng, time)).astype(int)
    return pd.DataFrame({"accident_date": DAYS[day], "report_date": report}).reset_index(
        names="claim_id"
    )


def exponential(mean):
    return lambda rng, time: rng.exponential(mean, len(time))


def monthly(rate):
    table = pd.DataFrame({"period": DAYS.astype("datetime64[M]").astype(str), "exposure": rate})
    return table.groupby("period", as_index=False).sum()


def snapshot_of(claims, **more):
    payments = claims[["claim_id"]].assign(payment_date=claims["report_date"], paid=100.0)
    return Portfolio(claims, payments, grain="quarter", **more).snapshot(END)


def unreported(claims):
    return (claims["report_date"] > END).sum()


def counted(model, snapshot):
    return model.fit(snapshot).forecast(20).total("ibnr_count")


@pytest.mark.parametrize("model", [HazardCox(), OccurrenceEM(), TimeChange(), CollectiveGLM()])
@pytest.mark.parametrize("rows_end", [False, True])
def test_a_closed_book_gets_no_claims_for_the_months_without_exposure(model, rows_end):
    rate = np.where(np.datetime64("2023-07-01") > DAYS, 6.0, 0.0)
    claims, exposure = claims_at(rate, exponential(200)), monthly(rate)
    snapshot = snapshot_of(
        claims, exposure=exposure.query("exposure > 0") if rows_end else exposure
    )
    by_origin = model.fit(snapshot).forecast(20).flows["ibnr_count"].expected[0].sum(axis=1)
    assert by_origin[-2:].sum() == pytest.approx(0, abs=1e-6)
    assert by_origin.sum() == pytest.approx(unreported(claims), rel=0.15)


def test_exposure_that_stops_while_claims_go_on_is_carried_on_with_a_warning():
    claims = claims_at(6.0, exponential(60))
    forecast = OccurrenceEM().fit(snapshot_of(claims, exposure=monthly(1.0)[:-6])).forecast(20)
    assert forecast.total("ibnr_count") == pytest.approx(6 * 60, rel=0.1)
    assert "184 days have no exposure" in " ".join(forecast.warnings)


def test_exposure_that_the_claims_do_not_follow_is_set_aside_with_a_warning():
    stated = np.where(np.datetime64("2023-10-01") > DAYS, 1.0, 10.0)
    exposure = Exposure.of(snapshot_of(claims_at(6.0, exponential(60)), exposure=monthly(stated)))
    assert np.ptp(exposure.by_step) == 0
    assert "do not follow the exposure" in exposure.warnings[0]


def test_the_smoothed_baseline_adds_nothing_in_run_off():
    rate = np.where(np.datetime64("2023-01-01") > DAYS, 4.0, 0.0)
    truth = rate @ np.exp(-(np.arange(len(DAYS))[::-1] + 0.5) / 100)
    model = HazardCox(accident_date=False, season=False, weekday=False)
    books = (claims_at(rate, exponential(100), seed) for seed in range(6))
    mean = np.mean([counted(model, snapshot_of(c, exposure=monthly(rate))) for c in books])
    assert mean == pytest.approx(truth, rel=0.1)


def test_a_storm_larger_than_any_before_keeps_its_size():
    rate = np.full(len(DAYS), 5.0)
    rate[100:1400:130], rate[-8] = 100, 1500
    claims = claims_at(rate, exponential(60))
    assert counted(HazardCox(), snapshot_of(claims)) == pytest.approx(unreported(claims), rel=0.15)


@pytest.mark.parametrize("speed", [2, 1 / 1.5])
def test_time_change_follows_a_new_speed_of_reporting(speed):
    def delay(rng, time):
        work = rng.lognormal(3.6, 1.0, len(time))
        before = np.clip(len(DAYS) - 275 - time, 0, work)
        return before + (work - before) / speed

    # One book's unreported claims vary by 6% through chance alone.
    books = [claims_at(10.0, delay, seed) for seed in range(3)]
    found = sum(counted(TimeChange(), snapshot_of(claims)) for claims in books)
    assert found == pytest.approx(sum(map(unreported, books)), rel=0.08)


def test_the_collective_model_sees_a_winter_peak():
    rate = 10 * (1 + 0.6 * np.cos(2 * np.pi * (np.arange(len(DAYS)) - 1445) / 365.25))
    claims = claims_at(rate, exponential(120))
    expected = rate @ np.exp(-(np.arange(len(DAYS))[::-1] + 0.5) / 120)
    assert counted(CollectiveGLM(), snapshot_of(claims)) == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize(("name", "strata"), [("crossing", ("claim_type",)), ("alpha", ())])
def test_strata_are_chosen_where_hazards_are_not_proportional(name, strata):
    scenario = simulate(name, seed=4, size=0.3)
    snapshot = Portfolio(**scenario.tables, settings=scenario.settings).snapshot()
    assert HazardCox().problem(snapshot).strata.features == strata


def test_many_profiles_are_never_pooled_across_strata():
    claims = claims_at(1.0, exponential(30))
    claims["age"] = claims.index % 80
    reports = Reports.of(snapshot_of(claims, features=["age"]))
    stratum = reports.profiles["age"].to_numpy().astype(int) % 2
    groups = Groups.of(reports, reports.profiles["age"].to_numpy(float), stratum=stratum)
    assert len(groups.representative) <= 32
    np.testing.assert_array_equal(stratum[groups.representative][groups.of_profile], stratum)


@pytest.mark.parametrize("model", [HazardCox(), OccurrenceEM(), TimeChange(), CollectiveGLM()])
def test_a_young_segment_gets_the_figure_that_it_gets_alone(model):
    old = claims_at(3.0, exponential(40)).assign(line="old")
    young = claims_at(6.0 * (np.datetime64("2022-07-01") <= DAYS), exponential(150), seed=1)
    young = young.assign(line="young", claim_id=young["claim_id"] + len(old))
    together = snapshot_of(pd.concat([old, young]), segment="line")
    flow = model.fit(together).forecast(20).flows["ibnr_count"]
    assert flow.expected[1].sum() == pytest.approx(counted(model, snapshot_of(young)), rel=0.05)
