from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from reserving_lib import ChainLadder, HierarchicalGLM, Portfolio, Recommender
from reserving_lib.domain.basis import Basis
from reserving_lib.evaluation import claim_level
from reserving_lib.evaluation.claim_level import with_claim_level_tables
from tests.models.development.test_development_models import yearly

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")
DAY = "2015-12-31"


@pytest.fixture(scope="module")
def book():
    """Every claim is reserved at 1,000 and settles a year on: four in five injuries for about
    3,000 and the fifth for 500, and damage for exactly its reserve."""
    rows, rng = [], np.random.default_rng(0)
    kinds = np.where(np.arange(900) // 6 % 3 == 0, "injury", "damage")
    for claim, kind in enumerate(kinds):
        year, injury = 2010 + claim % 6, rng.gamma(20, 150) if claim // 18 % 5 else 500.0
        cost = injury if kind == "injury" else 1000.0
        rows += [(claim, year, 2000.0, 1000.0, "open"), (claim, year + 1, cost, 0.0, "closed")]
    return yearly(rows, ["kind"], kind=kinds)


def recommended(book, use, selection=(), **valuation):
    settings = {"valuation": {"history": 0, "draws": 30} | valuation, "models": {"use": use}}
    settings["selection"] = list(selection)
    settings["models"]["hierarchical_glm"] = {"paths": 30, "counts": "chain_ladder"}
    tables = (book.table(name) for name in ("claims", "payments"))
    return Portfolio(*tables, grain="year", features=["kind"], settings=settings).recommend(DAY)


def test_under_reserved_claims_come_first_with_their_odds_and_the_reason(book):
    booked = recommended(book, ["chain_ladder", "hierarchical_glm"])
    table = booked.table("watchlist")
    claims = book.table("claims").set_index("claim_id")
    kind = claims["kind"][table["claim_id"]].to_numpy()

    assert {*table["claim_id"]} == {*claims.index[claims["report_date"] == DAY]}
    assert kind.tolist() == ["injury"] * 50 + ["damage"] * 100
    chances = table.groupby(kind)["chance_of_overrun"].mean()
    assert chances.to_dict() == pytest.approx({"injury": 0.8, "damage": 0.0}, abs=0.06)
    assert (table["reasons"].str.startswith("kind: injury (+") == (kind == "injury")).all()
    assert table["expected"].sum() == pytest.approx(booked.total("rbns_paid"))
    assert "hierarchical_glm" in {*booked.table("reserve_walk")["model"]}

    scored = book.backtest_watchlist(table).set_index("band")
    assert scored.loc["all", "overran"] == pytest.approx(0.8 / 3)
    assert scored.loc["all", "error"] < scored.loc["all", "case_reserve_error"]


def test_a_capped_claim_keeps_its_case_reserve_and_a_selected_one_its_amount(book):
    selection = {"on": DAY, "claim": "5", "ultimate": 9000, "reason": "Counsel's opinion."}
    booked = recommended(book, ["hierarchical_glm"], [selection], large_claims=2500)
    table = booked.table("watchlist").set_index("claim_id")
    assert table.index[table["reasons"].str.startswith("has a selection")].tolist() == ["5"]
    assert table.loc["5", "expected"] == pytest.approx(7000)
    assert (table["case_reserve"] == 1000).all() and len(table) == 150
    assert table["reasons"].str.contains("above the cap").all()
    assert table["chance_of_overrun"].between(0.2, 0.5).all()


def test_the_backtest_allows_for_claims_that_are_still_open():
    """The closed ones paid a half, one, two and three times their reserve."""
    later = {"a": (50, 0), "b": (100, 0), "c": (200, 0), "d": (300, 0)}
    later |= {"over": (150, 10), "needs 1.5": (40, 40), "needs 4": (20, 20), "unreserved": (9, 0)}
    rows = [(claim, 2010, 99.0, 100.0 * (claim != "unreserved"), "open") for claim in later]
    rows += [
        (c, 2011, paid, left, "open" if left else "closed") for c, (paid, left) in later.items()
    ]
    listed = pd.DataFrame({"claim_id": list(later), "case_reserve": [100.0] * 7 + [0.0]}).assign(
        evaluation_date=pd.Timestamp("2010-12-31"), expected=110.0, chance_of_overrun=0.5
    )
    row = yearly(rows).backtest_watchlist(listed).set_index("band").loc["all"]
    assert (row["claims"], row["still_open"], row["outcome"]) == (7, 3, 930)
    shares = row[["at_least", "overran", "at_most", "overran_closed"]].tolist()
    assert shares == pytest.approx([3 / 7, 3.5 / 7, 5 / 7, 2 / 4])
    assert row["case_reserve_error"] == pytest.approx((50 + 0 + 100 + 200 + 60 + 20 + 60) / 7)


def test_it_is_fitted_apart_where_the_models_need_shorter_accident_periods(portfolio):
    snapshot = replace(portfolio.snapshot("2020-12-31"), origin_grain="year")
    assert "accident periods" in HierarchicalGLM().unmet_need(snapshot)
    fits = {"chain_ladder": ChainLadder().fit(snapshot).forecast(20)}
    booked = Recommender().recommend(fits, portfolio.actuals("2020-12-31"))
    assert "Add occurrence_development" in " ".join(booked.notes)

    table = with_claim_level_tables(booked, fits, Basis(), may_fit=True).table("watchlist")
    assert len(table) == snapshot.is_open.sum()
    assert table["case_reserve"].sum() == pytest.approx(booked.to_date["case_reserve"].sum())
    assert table["chance_of_overrun"].between(0, 1).all()


def test_what_is_missing_is_said_and_a_fault_leaves_the_figure_booked(monkeypatch):
    plain = yearly([(c, 2010 + c % 6 + n, 9.0, None, None) for c in range(30) for n in (0, 1)])
    fits = {"chain_ladder": ChainLadder().fit(plain.snapshot(DAY)).forecast(20)}
    booked = Recommender().recommend(fits, plain.actuals(DAY))
    assert "There is no watchlist: the extract has no case reserves." in booked.notes
    assert "no claim-by-claim model" in next(n for n in booked.notes if n.code == "no_walk")

    monkeypatch.setattr(claim_level, "with_walk", lambda *_: 1 / 0)
    again = with_claim_level_tables(booked, fits, Basis())
    assert "failed with ZeroDivisionError" in again.warnings[-1]
    assert again.total("total_paid") == booked.total("total_paid")
