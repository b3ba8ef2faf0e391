"""Stated inflation, premium on today's rates, and priors by year."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from reserving_lib import Portfolio
from reserving_lib.domain.inflation import on_level_factors
from reserving_lib.runs.fits import fit_and_forecast
from tests.models.triangle_inputs import by_origin, cells

PATTERN = np.array([400.0, 300, 200, 100, 0, 0])
PAST = {2001: 0.02, 2002: 0.1, 2003: 0.1, 2004: 0.0, 2005: 0.05}
FUTURE = {2006: 0.06, 2007: 0.03}
LEVELS = np.cumprod([1, *(1 + rate for rate in (*PAST.values(), 0.06, *[0.03] * 5))])
CALENDAR = np.add.outer(np.arange(6), np.arange(6))
PAYMENTS = PATTERN * LEVELS[CALENDAR]
AHEAD = (PAYMENTS * (CALENDAR > 5)).sum(axis=1)


def book(premium=None, **settings):
    paid = PAYMENTS.cumsum(axis=1)
    case = 0.8 * (PATTERN.sum() - PATTERN.cumsum()) * LEVELS[CALENDAR]
    rows = {
        m: [row[: 6 - at] for at, row in enumerate(s)]
        for m, s in {"paid": paid, "incurred": paid + case}.items()
    }
    table = cells(**rows, premium=list(1500 * LEVELS[:6] if premium is None else premium))
    return Portfolio(
        triangles=table,
        cumulative=True,
        settings={"valuation": {"draws": 20, "history": 1, "tail": 1}} | settings,
    )


def reserves(portfolio, name):
    return by_origin(fit_and_forecast(portfolio.settings, name, portfolio.snapshot())[1])


def test_a_fixed_real_pattern_under_known_inflation_comes_out_exact():
    portfolio = book(inflation={"past": PAST, "future": FUTURE})
    for name in (
        "chain_ladder",
        "incurred_chain_ladder",
        "cape_cod",
        "additive",
        "case_reserve_projection",
    ):
        assert reserves(portfolio, name) == pytest.approx(AHEAD, abs=1e-3), name
    assert by_origin(portfolio.recommend()) == pytest.approx(AHEAD, abs=1e-3)
    assert reserves(book(), "chain_ladder") != pytest.approx(AHEAD, abs=1)


def test_a_stated_prior_holds_its_inflation_once():
    ratios = dict(enumerate(PAYMENTS.sum(axis=1) / (1500 * LEVELS[:6]), 2000))
    models = {"bornhuetter_ferguson": {"expected_loss_ratio_by_year": ratios}}
    portfolio = book(inflation={"past": PAST, "future": FUTURE}, models=models)
    assert reserves(portfolio, "bornhuetter_ferguson") == pytest.approx(AHEAD, abs=1e-3)


def test_an_index_file_is_read_only_up_to_the_evaluation_date(tmp_path):
    def at(day, years):
        pd.DataFrame({"year": range(2000, 2000 + years), "index": 50 * LEVELS[:years]}).to_csv(
            tmp_path / "i.csv", index=False
        )
        return by_origin(
            book(inflation={"past": str(tmp_path / "i.csv"), "future": FUTURE}).recommend(day)
        )

    assert at("2005-12-31", 9) == pytest.approx(AHEAD, abs=1e-3)
    assert at("2003-12-31", 9) == pytest.approx(at("2003-12-31", 4), rel=1e-12)


def test_a_prior_from_earlier_years_is_on_level_and_trended():
    # Rates rise by a tenth as 2005 begins, so half of its premium is on them.
    basis = {"rate_changes": {date(2005, 1, 1): 0.1}, "loss_trend": 0.04}
    portfolio = book([1000] * 6, basis=basis, models={"bornhuetter_ferguson": {"prior_years": 1}})
    ladder, latest = reserves(portfolio, "chain_ladder"), portfolio.snapshot().to_date("paid")[0]
    ultimates = latest + ladder
    expected = ultimates[4] * 1.04 / 1.05 * ladder[5] / ultimates[5]
    assert reserves(portfolio, "bornhuetter_ferguson")[5] == pytest.approx(expected)


def test_on_levelling_and_cape_cod_tie_out_to_chainladder_python():
    cl = pytest.importorskip("chainladder")
    changes = {date(2001, 7, 1): 0.08, date(2003, 1, 1): -0.05, date(2004, 4, 1): 0.12}
    history = pd.DataFrame({"date": pd.to_datetime(list(changes)), "change": changes.values()})
    theirs = cl.parallelogram_olf(
        history["change"], history["date"], "2000-01-01", "2005-12-31", "Y"
    )
    years = np.arange(2000.0, 2006)
    # It goes month by month.
    assert on_level_factors(changes, years, years + 1, 1.0) == pytest.approx(
        theirs.iloc[:, 0], rel=5e-3
    )

    portfolio = book(
        [1400, 1500, 1650, 1700, 1900, 2100], basis={"rate_changes": changes, "loss_trend": 0.03}
    )
    paid = portfolio.snapshot().triangle("paid").to_chainladder()
    premium = paid.latest_diagonal
    factors = on_level_factors(changes, years, years + 1, 1.0)
    premium.values = (portfolio.snapshot().earned("premium") * factors).reshape(premium.shape)
    fit = cl.CapeCod(trend=0.03).fit(paid, sample_weight=premium)
    assert reserves(portfolio, "cape_cod") == pytest.approx(
        np.nan_to_num(fit.ibnr_.values.ravel()), rel=1e-3, abs=1e-6
    )
