"""Ceded reserves and capped claims against simulated futures."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from reserving_lib import InputError, Portfolio
from reserving_lib.booking.reinsurance.ceded import with_reinsurance
from reserving_lib.booking.reinsurance.programme import Losses, Programme
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.booking import Treaty
from reserving_lib.models.parts.layers import layers_of
from reserving_lib.runs.fits import fit_and_forecast
from reserving_lib.simulate import simulate_book
from tests.models.triangle_inputs import cells

LAYER = Treaty(retention=30_000, cover=100_000)
ROWS = [[100, 150, 180, 189], [110, 176, 200], [120, 170], [130]]


@pytest.fixture(scope="module")
def book():
    return simulate_book("calm", seed=11, size=0.5, grain="year", years=7, run_off_years=6)


@pytest.fixture(scope="module")
def gross(book):
    settings = book.settings | {
        "models": {"use": ["incurred_chain_ladder", "occurrence_development"]}
    }
    settings["valuation"] = settings["valuation"] | {"history": 0, "draws": 400}
    return Portfolio(**book.tables, settings=settings).recommend()


def net_reserves(forecast):
    return forecast.table("net_reserves").set_index("basis")


def ceded(treaties, amounts, years=None, events=None):
    """Of claims that each have a segment to themselves."""
    count, years = len(amounts), np.array(years or [2020] * len(amounts))
    origins, origin = np.unique(years, return_inverse=True)
    programme = Programme(treaties, np.ones((len(treaties), count, len(origins)), bool), origins)
    events, amounts = np.array(events or [-1] * count), np.array(amounts, float)
    losses = Losses(0 * origin, np.arange(count), origin, events, np.ones(count, bool), amounts)
    return programme.beyond_share(losses, 1)[0].sum(axis=1) + programme.share[0, 0] * amounts


SHARE = Treaty(quota_share=0.5)
LOW, MIDDLE, HIGH = (Treaty(retention=at, cover=100) for at in (100, 200, 300))


@pytest.mark.parametrize(
    ("treaties", "claims", "expected"),
    [
        ((SHARE, LAYER), {"amounts": [20e3, 100e3, 400e3]}, [10e3, 70e3, 300e3]),
        ((LAYER, SHARE), {"amounts": [20e3, 100e3, 400e3]}, [10e3, 85e3, 250e3]),
        ((LOW, HIGH, MIDDLE), {"amounts": [150, 350, 900]}, [50, 250, 300]),
        (
            (Treaty(retention=100, cover=200, per="event"),),
            {"amounts": [60, 90, 150, 80], "events": [0, 0, -1, 1]},
            [20, 30, 50, 0],
        ),
        (
            (LOW, Treaty(retention=150, per="event")),
            {"amounts": [180, 100], "events": [0, 0]},
            [80 + 25, 25],
        ),
        (
            (Treaty(retention=100, aggregate_deductible=50, aggregate_limit=120),),
            {"amounts": [200, 300, 140, 190], "years": [2020, 2020, 2021, 2022]},
            [40, 80, 0, 40],
        ),
        (
            (Treaty(retention=100, cover=50, index={"year": 2020, "rate": 0.1}),),
            {"amounts": [130, 130, 500], "years": [2020, 2021, 2022]},
            [30, 20, 60.5],
        ),
    ],
)
def test_treaties_cede_as_worked_by_hand(treaties, claims, expected):
    assert ceded(treaties, **claims) == pytest.approx(expected)


def test_a_layer_s_reserve_allows_for_what_is_paid_and_holds_the_truth(book, gross):
    payments = book.tables["payments"]
    known = payments["payment_date"] <= pd.Timestamp(book.truth["evaluation_date"])
    whole, so_far = (
        (rows.groupby("claim_id")["paid"].sum() - LAYER.retention).clip(0, LAYER.cover).sum()
        for rows in (payments, payments[known])
    )

    net = with_reinsurance(gross, [LAYER], 0)
    table = net_reserves(net)
    assert table["q05"]["ceded"] < whole - so_far < table["q95"]["ceded"]
    assert (
        table["mean"]["gross"]
        == gross.total("total_paid")
        == pytest.approx(table["mean"][["ceded", "net"]].sum())
    )
    ceded, total = (
        flow.by_period.sum(axis=(1, 2)) for flow in (net.ceded, gross.flows["total_paid"])
    )
    assert (ceded > 0).all() and (ceded < total).all()
    assert table["q95"]["net"] == pytest.approx(np.quantile(total - ceded, 0.95))


def test_a_layer_from_the_ground_up_cedes_everything_and_one_out_of_reach_nothing(gross):
    everything, nothing = (
        net_reserves(with_reinsurance(gross, [Treaty(retention=r)], 0))["mean"] for r in (0, 1e12)
    )
    assert everything["ceded"] == pytest.approx(everything["gross"], rel=0.02)
    assert nothing["ceded"] == 0


def test_a_tower_is_one_layer_in_either_order_and_no_net_is_negative(gross):
    low, high = Treaty(retention=30_000, cover=40_000), Treaty(retention=70_000, cover=60_000)
    one, up, down, everything = (
        with_reinsurance(gross, treaties, 0)
        for treaties in ([LAYER], [low, high], [high, low], [Treaty(retention=0)])
    )
    np.testing.assert_allclose(up.ceded.expected, one.ceded.expected)
    np.testing.assert_allclose(down.ceded.expected, one.ceded.expected)
    whole = gross.flows["total_paid"].expected
    assert ((whole - everything.ceded.expected)[(whole >= 0).all(axis=2)] > -1e-6).all()


def test_layers_that_an_index_makes_overlap_cede_nothing_twice(gross):
    year = gross.evaluation_date.year
    index = {"year": year - 1, "rate": 0.9}
    ceded = [
        with_reinsurance(
            gross,
            [Treaty(accident_years=[year], **each) for each in (low, {"retention": 20_000})],
            0,
        ).ceded.expected
        for low in (
            {"retention": 10_000, "cover": 10_000, "index": index},
            {"retention": 19_000, "cover": 19_000},
        )
    ]
    assert ceded[0].sum() > 0
    np.testing.assert_allclose(*ceded)


def test_a_treaty_of_years_before_the_data_is_pointed_out():
    forecast = on_triangles({"quota_share": 0.4, "accident_years": [1990]})
    assert any("1990 cedes nothing" in warning for warning in forecast.warnings)


def on_triangles(*treaties, **valuation):
    settings = {"reinsurance": treaties, "valuation": {"history": 0, "draws": 50} | valuation}
    return Portfolio(triangles=cells(paid=ROWS), settings=settings).recommend()


def test_a_quota_share_works_on_triangles_for_its_years():
    forecast = on_triangles({"quota_share": 0.4, "accident_years": [2003, 2004]})
    last = forecast.flows["total_paid"].by_origin[:, 0, 3]
    np.testing.assert_allclose(forecast.ceded.by_period.sum(axis=(1, 2)), 0.4 * last)
    assert forecast.table("cash_flows")["net"].sum() == pytest.approx(
        net_reserves(forecast)["mean"]["net"]
    )


@pytest.mark.parametrize(
    ("treaty", "valuation", "message"),
    [
        ({"retention": 10}, {}, "triangles do not show"),
        ({"quota_share": 0.5}, {"large_claims": 10}, "triangles do not show"),
        ({"quota_share": 0.5, "segment": "motor"}, {}, "no such segment"),
        ({"quota_share": 0.5, "retention": 5}, {}, "either quota_share"),
    ],
)
def test_what_cannot_be_ceded_is_refused(treaty, valuation, message):
    with pytest.raises(InputError, match=message):
        on_triangles(treaty, **valuation)


@pytest.mark.filterwarnings("ignore:The last accident")
def test_a_claim_is_split_at_the_cap_as_it_is_paid():
    claims = pd.DataFrame(
        {"claim_id": ["a"], "accident_date": "2020-02-02", "report_date": "2020-03-03"}
    )
    days = ["2020-06-05", "2021-06-06", "2022-06-07"]
    payments = pd.DataFrame(
        {"claim_id": "a", "payment_date": days, "paid": [60, 70, 20], "case_reserve": [90, 50, 0]}
    )
    snapshot = Portfolio(claims, payments, grain="year", extracted=date(2022, 12, 31)).snapshot()
    layers = layers_of(snapshot, Basis(large_claims=100))
    rows = {
        name: own.payments[["paid", "case_reserve"]].to_numpy().T.tolist()
        for name, own in ({"capped": layers.main} | layers.apart).items()
    }
    assert rows == {"capped": [[60, 40, 0], [40, 0, 0]], "excess": [[0, 30, 20], [50, 50, 0]]}


def test_capping_keeps_one_large_payment_out_of_the_factors(book):
    payments = book.tables["payments"].copy()
    accident = book.tables["claims"].set_index("claim_id")["accident_date"]
    young = payments["claim_id"].map(accident).ge("2024") & payments["payment_date"].lt("2025")
    payments.loc[young[young].index[5], "paid"] += 3e6
    portfolio = Portfolio(**book.tables | {"payments": payments}, settings=book.settings)
    plain, capped = (
        fit_and_forecast(
            portfolio.settings.changed(valuation={"large_claims": cap, "draws": 50}),
            "chain_ladder",
            portfolio.snapshot(),
        )[1]
        for cap in (None, 150_000)
    )
    assert plain.total("total_paid") > 2 * book.truth["reserve"]
    assert capped.total("total_paid") == pytest.approx(book.truth["reserve"], rel=0.3)
    np.testing.assert_allclose(capped.to_date["paid"], plain.to_date["paid"])


def test_the_blend_keeps_the_excess_past_the_edge_of_a_model_without_a_tail():
    young = simulate_book("young", seed=11, size=0.2, grain="year")
    settings = young.settings | {"models": {"use": ["chain_ladder"]}}
    settings["valuation"] = settings["valuation"] | {"history": 0, "draws": 50, "large_claims": 5e4}
    portfolio = Portfolio(**young.tables, settings=settings)
    alone = fit_and_forecast(portfolio.settings, "chain_ladder", portfolio.snapshot())[1]

    assert alone.tail("total_paid").sum() > 0
    assert portfolio.recommend().total("total_paid") == pytest.approx(alone.total("total_paid"))
