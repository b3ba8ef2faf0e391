"""Every method on triangles, on triangles that are given as such."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from reserving_lib import Portfolio, Skip
from reserving_lib.models import registry
from reserving_lib.tails.apply import with_tail

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

METHODS = [name for name in registry.MODELS if registry.model_class(name).on_triangles]
OPTIONS = {"bornhuetter_ferguson": {"expected_loss_ratio": 0.7}}


def forecast_of(name, snapshot, draws=30):
    forecast = registry.create(name, OPTIONS.get(name)).fit(snapshot, seed=1).forecast(draws)
    return with_tail(forecast, snapshot, "fitted", None)


def as_triangles(snapshot):
    tables = [snapshot.triangle(measure).to_frame() for measure in snapshot.measures]
    keys = ["segment", "accident_period", "development"]
    table = (
        pd.concat(tables).pivot(index=keys, columns="measure", values="cumulative").reset_index()
    )
    segment = table["segment"].map({name: at for at, name in enumerate(snapshot.segments)})
    origin = np.searchsorted(snapshot.origins, table["accident_period"].to_numpy("datetime64[D]"))
    return table.assign(
        development=snapshot.first_age + snapshot.periods.months * table["development"],
        **{what: snapshot.earned(what)[segment, origin] for what in ("premium", "exposure")},
    )


@pytest.fixture(
    scope="module",
    params=[
        ("quarter", None, "2022-12-31"),
        ("year", None, "2022-06-30"),
        ("half-year", "year", "2022-06-30"),
    ],
    ids=["square", "mid-year", "years by half-year"],
)
def pair(request, demo):
    grain, origin_grain, day = request.param
    extract = Portfolio(
        **demo.tables, settings=demo.settings, grain=grain, origin_grain=origin_grain
    ).snapshot(day)
    return extract, Portfolio(triangles=as_triangles(extract), cumulative=True).snapshot()


@pytest.mark.parametrize("name", METHODS)
def test_triangles_made_from_an_extract_give_the_extract_s_figures(name, pair):
    from_claims, from_triangles = (forecast_of(name, snapshot) for snapshot in pair)
    assert from_claims.evaluation_date == from_triangles.evaluation_date
    assert "total_paid" in from_triangles.flows
    for measure, flow in from_triangles.flows.items():
        np.testing.assert_allclose(
            flow.expected, from_claims.flows[measure].expected, rtol=1e-5, atol=1e-4
        )
        assert flow.by_period.sum(axis=(1, 2)).std() > 0
        assert not flow.expected[:, :, -1].any()


@pytest.fixture(scope="module")
def cut_and_whole(portfolio):
    table, day = as_triangles(portfolio.snapshot("2022-12-31")), date(2021, 6, 30)
    valued = table["accident_period"].dt.to_period("M") + table["development"] - 3
    later = valued > pd.Period(day, "M")
    new_segment = table[later & (table["segment"] == "motor")].assign(segment="aviation")
    table, cut = pd.concat([table, new_segment]), table[~later]
    return [
        Portfolio(triangles=each, cumulative=True).snapshot(day)
        for each in (table, cut.sample(frac=1, random_state=0))
    ]


@pytest.mark.parametrize("name", registry.MODELS)
def test_later_diagonals_change_nothing_and_claim_level_models_give_their_reason(
    name, cut_and_whole
):
    assert cut_and_whole[0].fingerprint == cut_and_whole[1].fingerprint
    if name not in METHODS:
        with pytest.raises(Skip, match="the input is triangles"):
            forecast_of(name, cut_and_whole[0])
        return
    whole, cut = (forecast_of(name, snapshot) for snapshot in cut_and_whole)
    pd.testing.assert_frame_equal(whole.reserves(), cut.reserves())


@pytest.fixture(scope="module")
def schedule_p(shared):
    return pd.read_csv(shared / "data" / "schedule_p" / "squares.csv.gz")


def squares(table):
    table = table.assign(segment=table["line"] + table["company"].astype(str))
    return Portfolio(
        triangles=table.drop(columns=["line", "company", "booked_ultimate"])
    ).snapshot()


def test_mack_gives_meyers_stored_estimates_and_errors(shared, schedule_p):
    stored = pd.read_csv(shared / "data" / "schedule_p" / "meyers_results.csv.gz")
    stored = stored.query("model == 'Mack' and target == 'paid'")
    snapshot = squares(schedule_p.merge(stored[["line", "company"]]).drop(columns="incurred"))
    forecast = registry.create("chain_ladder").fit(snapshot).forecast(20)

    names = stored["line"] + stored["company"].astype(str)
    ultimate = forecast.ultimates().groupby("segment")["ultimate"].sum()[names].to_numpy()
    sd = (
        forecast.reserves()
        .query("horizon == 'ultimate'")
        .set_index("segment")["sd"][names]
        .to_numpy()
    )
    agree = (np.abs(ultimate - stored["estimate"]) <= 1) & (np.abs(sd - stored["se"]) <= 1)
    assert len(stored) == 200 and agree.sum() >= 197


def test_empty_and_negative_squares_give_a_finite_figure_or_a_reason(schedule_p):
    odd = schedule_p.groupby(["line", "company"]).filter(
        lambda s: (s[["paid", "incurred", "premium"]] < 0).any(axis=None)
    )
    empty = schedule_p.query("line == 'prodliab' and company < 3000")
    snapshot = squares(pd.concat([odd.iloc[:4000], empty]).drop_duplicates())
    for name in set(METHODS) - {"double_chain_ladder", "berquist_sherman"}:
        forecast = forecast_of(name, snapshot, draws=10)
        reserves = forecast.reserves().query("measure == 'total_paid'")
        assert np.isfinite(reserves.select_dtypes(float)).all(axis=None)
        assert {*reserves["segment"], *forecast.skipped.get("total_paid", ())} == {
            *snapshot.segments,
            "(all)",
        }
