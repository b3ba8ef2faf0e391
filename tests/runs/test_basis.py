"""Each segment on its own basis, from a date on."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from reserving_lib import InputError, Portfolio
from reserving_lib.domain.settings import Settings
from reserving_lib.runs.fits import fit_and_forecast, fitted
from reserving_lib.runs.planning import result_options
from reserving_lib.simulate import simulate_book
from tests.booking.books import triangle
from tests.models.triangle_inputs import segments

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")
BOOK = {"motor": triangle(5), "home": triangle(12), "liability": triangle(22)}
END, BEFORE = date(2008, 12, 31), date(2007, 12, 31)
RATES = {"past": dict.fromkeys(range(2001, 2009), 0.04), "future": {2009: 0.02}}


def book(names=BOOK, **settings):
    valuation = {"history": 1, "draws": 50} | settings.pop("valuation", {})
    table = segments(**{name: BOOK[name] for name in names})
    return Portfolio(
        triangles=table, cumulative=True, settings={"valuation": valuation, **settings}
    )


def figures(forecast, segment):
    rows = forecast.reserves().query("segment == @segment and measure == 'total_paid'")
    discounted = forecast.table("provisions").query("segment == @segment")["discounted"]
    return [*rows[["mean", "sd", "q95"]].to_numpy().ravel(), *discounted]


@pytest.fixture(scope="module")
def usual():
    return book().recommend()


@pytest.mark.parametrize(
    ("own", "alone"),
    [
        (
            {"tail": 1.2, "window_years": 4, "discount_rate": 0.05, "judgement": {"scale": 1.1}},
            {
                "valuation": {"tail": 1.2, "window_years": 4},
                "report": {"discount_rate": 0.05},
                "judgement": {"scale": 1.1},
            },
        ),
        (
            {
                "models": {
                    "bornhuetter_ferguson": {"expected_loss_ratio": 0.9},
                    "cape_cod": {"basis": "incurred"},
                }
            },
            {
                "models": {
                    "bornhuetter_ferguson": {"expected_loss_ratio": 0.9},
                    "cape_cod": {"basis": "incurred"},
                }
            },
        ),
        (
            {"models": {"recommended": {"model": "benktander", "reason": "New."}}},
            {"models": {"recommended": {"model": "benktander", "reason": "New."}}},
        ),
        ({"inflation": RATES}, {"inflation": RATES}),
    ],
)
def test_a_segment_s_basis_gives_what_it_would_alone_and_moves_no_other(own, alone, usual):
    forecast = book(segments={"MOTOR": own}).recommend()
    assert figures(forecast, "motor") == pytest.approx(
        figures(book(["motor"], **alone).recommend(), "motor")
    )
    assert figures(forecast, "motor") != pytest.approx(figures(usual, "motor"))
    for other in ("home", "liability"):
        assert figures(forecast, other) == pytest.approx(figures(usual, other), rel=1e-9)
    assert forecast.table("reserve_bridge")["amount"].sum() == pytest.approx(
        forecast.total("total_paid")
    )


def test_a_dated_entry_changes_no_earlier_fit():
    typed = [{"development": 1, "factor": 5.0, "since": END}]
    dated = Settings(
        basis=[{"since": END, "tail": 1.1}],
        segments={"motor": {"picks": {"paid": {"factors": typed}}}},
        models={"cape_cod": {"decay": 0.5, "since": END}},
    )
    for name in ("chain_ladder", "cape_cod", "recommended"):
        assert result_options(dated, name, BEFORE) == result_options(Settings(), name, BEFORE)
        assert result_options(dated, name, END) != result_options(Settings(), name, END)


def test_a_later_entry_overrides_key_by_key_and_can_switch_off():
    own = [{"tail": 1.3, "judgement": {"scale": 2}}, {"since": END, "tail": "none"}]
    rows = book(valuation={"tail": 1.1}, segments={"home": own}).recommend().table("assumptions")
    values = rows.set_index(["segment", "assumption"])["value"]
    assert (values["home", "tail"], values["motor", "tail"]) == ("none", "1.1")
    assert values["home", "judgement"] == "{ scale = 2.0 }"


def test_a_triangle_s_picks_reach_every_method_on_it():
    left_out = [{"accident_period": date(2003, 6, 30), "development": 2}]
    picks = {"factors": [{"development": 1, "factor": 5.0}], "exclude": left_out}
    portfolio = book(segments={"motor": {"picks": {"paid": picks}}})
    for name in (
        "chain_ladder",
        "recent_chain_ladder",
        "cape_cod",
        "additive",
        "munich_chain_ladder",
    ):
        forecast = fit_and_forecast(portfolio.settings, name, portfolio.snapshot())[1]
        first = forecast.table("development_factors").query(
            "measure == 'total_paid' and development == 1"
        )
        assert first.loc[first["factor"] == 5, "segment"].tolist() == ["motor"], name
        assert forecast.table("excluded_ratios")["segment"].tolist() == ["motor"], name
    for name in ("clark", "case_reserve_projection"):
        picked, plain = (
            fit_and_forecast(s, name, portfolio.snapshot())[1]
            for s in (portfolio.settings, Settings())
        )
        assert picked.total("total_paid") != pytest.approx(plain.total("total_paid"))


def test_a_standing_choice_rolls_forward_with_the_ages():
    methods = [{"youngest": 2, "model": "cape_cod"}, {"model": "incurred_chain_ladder"}]
    portfolio = book(segments={"home": {"since": BEFORE, "methods": methods, "reason": "Thin."}})
    for day in (BEFORE, END):
        forecast, snapshot = portfolio.recommend(day), portfolio.snapshot(day)
        young, old, booked = (
            each.flows["total_paid"].expected[0].sum(axis=1)
            for each in (
                *(fit_and_forecast(portfolio.settings, m["model"], snapshot)[1] for m in methods),
                forecast,
            )
        )
        assert booked == pytest.approx([*old[:-2], *young[-2:]])
        assert forecast.unselected.total("total_paid") != forecast.total("total_paid")
    assert portfolio.recommend("2006-12-31").unselected is None


def test_several_columns_make_the_segments_and_their_totals():
    rows = [
        ("A", "motor", 5),
        ("A", "home", 12),
        ("B", "motor", 22),
        ("B", "boats", 3),
        ("B", "yachts", 4),
    ]
    table = pd.concat(
        triangle(seed).assign(entity=entity, line=line) for entity, line, seed in rows
    )
    valuation = {"history": 0, "draws": 200, "classes": {"marine": ["boats", "Yachts"]}}
    forecast = Portfolio(
        triangles=table,
        cumulative=True,
        segment=["entity", "line"],
        settings={"valuation": valuation},
    ).recommend()

    assert forecast.segments == ("A / home", "A / motor", "B / marine", "B / motor")
    assert (
        forecast.to_date["paid"].sum()
        == table.groupby(["entity", "line", "origin"])["paid"].last().sum()
    )
    motor = forecast.table("segment_totals").set_index(["by", "value"]).loc["line", "motor"]
    flow = forecast.flows["total_paid"]
    assert motor["mean"] == pytest.approx(flow.expected[[1, 3]].sum())
    assert motor["q95"] == pytest.approx(
        np.quantile(flow.by_period[:, [1, 3]].sum(axis=(1, 2)), 0.95)
    )


def test_a_shared_fit_stays_whole_and_a_segment_that_bears_on_it_gets_its_own():
    simulated = simulate_book("calm", seed=3, size=0.15, years=5, grain="year", segments=3)
    snapshot = Portfolio(**simulated.tables, settings=simulated.settings).snapshot()
    first, second, _ = snapshot.segments

    def made(**own):
        return fitted(
            Settings(valuation={"draws": 30}, segments=own), "occurrence_development", snapshot
        )

    usual, steered = (
        made(),
        made(**{first: {"window_years": 3}, second: {"judgement": {"scale": 2}}}),
    )
    was, now = (each.forecast.flows["total_paid"] for each in (usual, steered))
    assert [each.forecast.segments for each in steered.raws] == [snapshot.segments, (first,)]
    assert now.expected.sum(axis=(1, 2))[1:] == pytest.approx(
        was.expected.sum(axis=(1, 2))[1:] * [2, 1]
    )
    np.testing.assert_array_equal(now.by_origin[:, 2], was.by_origin[:, 2])
    assert steered.forecast.table("claim_reserves")["claim_id"].is_unique


@pytest.mark.parametrize(
    ("own", "said"),
    [
        ({"moter": {"tail": 1.1}}, r"segments.moter.*no such segment.*home, liability, motor"),
        ({"motor": {"large_claims": 9}}, r"segments.motor\] large_claims caps single claims"),
        (
            {"motor": {"models": {"cape_cod": {"decay": 7}}}},
            r"segments.motor.models.cape_cod\] decay",
        ),
        ({"motor": [{"tail": 1.1}, {"tail": 1.2}]}, r"segments.motor\] sets tail twice"),
        ({"motor": {"tale": 1.1}}, r"segments.motor.*'tale'.*Did you mean 'tail'"),
        (
            {"motor": {"methods": [{"model": "clark"}], "reason": "x"}},
            r"segments.motor\] methods: clark",
        ),
        ({"motor": {"methods": [{"model": "cape_cod"}]}}, r"segments.motor.*need a reason"),
        (
            {"motor": {"inflation": RATES | {"past": {2008: 0.1}}}},
            r"segments.motor\] inflation.past has no rate for 2001",
        ),
    ],
)
def test_a_contradictory_basis_is_named(own, said):
    with pytest.raises(InputError, match=said):
        book(segments=own).recommend()


def test_a_yearly_triangle_in_another_month_keeps_old_selections_and_no_factor_of_other_ages(demo):
    september, december = date(2021, 9, 30), date(2021, 12, 31)
    typed = {"development": 1, "age": 9, "factor": 5.0}
    settings = {
        "valuation": {"grain": "year", "history": 1, "draws": 20},
        "models": {"use": ["chain_ladder"]},
        "basis": {"picks": {"paid": {"factors": [typed]}}},
        "selection": [{"on": september, "add": 100, "reason": "Hail"}],
    }
    portfolio = Portfolio(demo.tables["claims"], demo.tables["payments"], settings=settings)
    then, now = (
        fitted(portfolio.settings, "chain_ladder", portfolio.snapshot(day)).forecast
        for day in (september, december)
    )

    assert 5.0 in then.table("development_factors")["factor"].tolist()
    assert 5.0 not in now.table("development_factors")["factor"].tolist()
    assert any("typed for the step from 9 months" in text for text in now.warnings)
    assert any("has lapsed: Hail" in text for text in portfolio.recommend(december).warnings)
