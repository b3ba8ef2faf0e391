"""Large claims, events, expenses and recoveries, reserved apart; and other kinds of year."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from reserving_lib import InputError, Portfolio
from reserving_lib.runs.fits import fit_and_forecast
from reserving_lib.simulate import simulate_book
from tests.models.triangle_inputs import by_origin

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")
END = date(2024, 12, 31)
SMALL, LARGE = [30.0, 20, 10, 0], [40.0, 400, 300, 60]


def identical_years(more=(), expenses=0.0, recovered=0.0, **settings):
    """Each year has ten small claims and a large one, which passes 100 only in its second year."""
    claims, payments = [], []
    for year in range(2018, 2025):
        for number, amounts in enumerate([*[SMALL] * 10, LARGE]):
            claims.append((f"{year}-{number}", f"{year}-03-{number + 1:02}", f"{year}-04-02", None))
            for age, amount in enumerate(amounts[: 2025 - year]):
                payments.append(
                    (
                        claims[-1][0],
                        f"{year + age}-09-03",
                        amount,
                        expenses * amount * age,
                        recovered * (age == 2),
                    )
                )
    for name, amount in more:
        claims.append((name, "2024-02-02", "2024-02-05", "Storm"))
        payments.append((name, "2024-06-06", amount, 0.0, 0.0))
    payments = pd.DataFrame(
        payments, columns=["claim_id", "payment_date", "indemnity paid", "expense paid", "recovery"]
    )
    valuation = {"history": 0, "draws": 50, "grain": "year"} | settings.pop("valuation", {})
    return Portfolio(
        pd.DataFrame(claims, columns=["claim_id", "accident_date", "report_date", "event"]),
        payments if expenses or recovered else payments.iloc[:, :3],
        exposure=pd.DataFrame({"year": range(2018, 2025), "premium": 2000}),
        start="2018-01-01",
        extracted=END,
        settings={"valuation": valuation, "models": {"use": ["chain_ladder"]}, **settings},
    )


def forecast_of(portfolio, name="chain_ladder"):
    return fit_and_forecast(portfolio.settings, name, portfolio.snapshot())[1]


@pytest.mark.parametrize("index", [None, {"year": 2024, "rate": 0.0}])
def test_a_cap_leaves_the_ultimate_of_identical_years_as_it_is(index):
    models = {"bornhuetter_ferguson": {"expected_loss_ratio": 0.7}}
    capped = identical_years(
        valuation={"large_claims": 100, "large_claims_index": index}, models=models
    )
    for name in ("chain_ladder", "cape_cod", "bornhuetter_ferguson"):
        assert forecast_of(capped, name).ultimates()["ultimate"].tolist() == pytest.approx(
            [1400] * 7
        ), name
    assert forecast_of(capped).ultimates()["excess"].iloc[-1] == pytest.approx(700)


def test_an_indexed_cap_follows_the_accident_year_and_the_claims_are_listed():
    valuation = {"large_claims": 500, "large_claims_index": {"year": 2021, "rate": 0.1}}
    forecast = identical_years(valuation=valuation).recommend()
    listed = forecast.table("large_claims").set_index("claim_id")
    assert listed["cap"][["2020-10", "2022-10"]].tolist() == pytest.approx([500 / 1.1, 550])
    assert listed.loc["2022-10", ["excess", "movement"]].tolist() == pytest.approx([190, 300])
    cells = (
        forecast.table("layer_triangles").groupby(["layer", "accident_period"])["cumulative"].last()
    )
    assert cells.groupby("accident_period").sum().tolist() == pytest.approx(
        forecast.to_date["paid"][0]
    )


def test_a_named_event_leaves_the_triangles_and_takes_a_selection():
    selection = {"on": END, "event": "storm", "ultimate": 2500, "reason": "The adjuster's report."}
    storm = [("s1", 900.0), ("s2", 600.0)]
    portfolio = identical_years(storm, basis={"events": ["storm"]}, selection=[selection])
    calm = by_origin(identical_years().recommend())
    assert by_origin(forecast_of(portfolio)) == pytest.approx(calm)
    assert by_origin(forecast := portfolio.recommend()) == pytest.approx(
        [*calm[:-1], calm[-1] + 1000]
    )
    assert forecast.to_date["paid"][0, -1] == 340 + 1500
    with pytest.raises(InputError, match=r"no claim has the event 'flood'.*Storm"):
        identical_years(storm, basis={"events": ["flood"]}).recommend()


def test_expenses_and_recoveries_are_developed_apart_and_add_up():
    money = {"expenses": 0.1, "recovered": 5.0}
    forecast = identical_years(**money, data={"apart": ["expenses", "recoveries"]}).recommend()
    parts = forecast.table("reserve_parts")
    youngest = parts.groupby("part")["reserve"].last()
    expenses = 0.1 * (10 * np.dot(SMALL, range(4)) + np.dot(LARGE, range(4)))
    assert youngest.to_dict() == pytest.approx(
        {"indemnity": 1060, "expenses": expenses, "recoveries": -55}
    )
    assert parts["reserve"].sum() == pytest.approx(forecast.total("total_paid"))
    assert parts["paid"].sum() == pytest.approx(
        identical_years(**money).snapshot().to_date("paid").sum()
    )


@pytest.fixture(scope="module")
def with_a_large_claim():
    book = simulate_book("calm", seed=11, size=0.3, grain="year", years=6, run_off_years=6)
    row = {
        "claim_id": "large",
        "accident_date": pd.Timestamp("2022-05-05"),
        "report_date": pd.Timestamp("2022-06-06"),
    }
    book.tables["claims"] = pd.concat(
        [book.tables["claims"], pd.DataFrame([row])], ignore_index=True
    )
    row = {
        "claim_id": "large",
        "payment_date": pd.Timestamp("2024-06-06"),
        "paid": 0.0,
        "case_reserve": 5e6,
        "status": "open",
    }
    book.tables["payments"] = pd.concat(
        [book.tables["payments"], pd.DataFrame([row])], ignore_index=True
    )

    def recommended(**settings):
        valuation = book.settings["valuation"] | {"history": 0, "draws": 300, "large_claims": 1e5}
        models = {"use": ["incurred_chain_ladder", "occurrence_development"]}
        settings |= {"valuation": valuation, "models": models, "reinsurance": [{"retention": 5e5}]}
        return Portfolio(**book.tables, settings=book.settings | settings).recommend()

    return recommended, recommended()


def test_an_open_claim_above_the_cap_keeps_its_range_and_no_net_draw_is_negative(
    with_a_large_claim,
):
    forecast = with_a_large_claim[1]
    claim = forecast.table("claim_reserves").set_index("claim_id").loc["large"]
    assert claim["q05"] < 0.7 * claim["mean"] and claim["q95"] > 1.4 * claim["mean"]
    net = forecast.flows["total_paid"] - forecast.ceded
    assert min(net.by_origin.min(), net.by_period.min()) > -1e-6


def test_what_is_added_to_a_claim_above_its_retention_is_all_ceded(with_a_large_claim):
    recommended, before = with_a_large_claim
    after = recommended(selection=[{"on": END, "claim": "large", "add": 2e6, "reason": "Counsel."}])
    means = [each.table("net_reserves").set_index("basis")["mean"] for each in (before, after)]
    assert (means[1] - means[0]).tolist() == pytest.approx([2e6, 2e6, 0], abs=2e4)
    claims = [
        each.table("claim_reserves").set_index("claim_id")["mean"] for each in (before, after)
    ]
    assert (claims[1] - claims[0]).abs().sum() == pytest.approx(2e6)
    assert after.table("reserve_bridge")["amount"].sum() == pytest.approx(after.total("total_paid"))


def test_underwriting_years_show_what_has_not_occurred_and_report_years_hold_no_late_claim():
    claims = pd.DataFrame(
        [
            (
                f"{y}-{n}",
                f"{y}-{n + 1:02}-05",
                f"{y + n // 6}-{n + 1:02}-20",
                f"{y + n // 6}-{n + 1:02}-25",
            )
            for y in range(2019, 2025)
            for n in range(12)
        ],
        columns=["claim_id", "inception_date", "accident_date", "report_date"],
    ).query("report_date < '2025'")
    payments = claims.assign(payment_date=claims["report_date"], paid=100)[
        ["claim_id", "payment_date", "paid"]
    ]

    def recommended(origins):
        settings = {"valuation": {"origins": origins, "history": 0, "draws": 20}}
        settings["models"] = {"use": ["chain_ladder"]}
        return Portfolio(
            claims, payments, grain="year", extracted=END, settings=settings
        ).recommend()

    written = recommended("underwriting")
    assert written.total("total_paid") == pytest.approx(600, rel=0.01)
    assert written.table("reserve_parts")["reserve"].tolist() == pytest.approx(
        [0] * 5 + [600], rel=0.01
    )
    assert recommended("report").total("total_paid") == pytest.approx(0, abs=1e-6)
