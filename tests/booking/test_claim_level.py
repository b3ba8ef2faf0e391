"""The claim-level models in the recommendation."""

from dataclasses import replace

import pandas as pd
import pytest

from reserving_lib import (
    ChainLadder,
    HierarchicalAggregate,
    HierarchicalGLM,
    Portfolio,
    Recommender,
    Skip,
)
from reserving_lib.models import registry
from tests.models.development.test_development_models import yearly

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")
DAY = "2021-12-31"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("hierarchical_gbm", {"paths": 6, "max_depth": 1, "max_rounds": 3}),
        ("hierarchical_aggregate", {}),
    ],
)
def test_a_model_of_reported_claims_is_booked_where_it_is_pinned(name, options, demo):
    pin = {"model": name, "reason": "A test."}
    models = {"use": ["chain_ladder", name], name: options, "recommended": pin}
    valuation = demo.settings["valuation"] | {"history": 0, "draws": 20, "tail": None}
    book = Portfolio(
        **demo.tables, settings=demo.settings | {"models": models, "valuation": valuation}
    )
    own = registry.create(name, options).fit(book.snapshot(DAY)).forecast(20)
    assert own.total("ibnr_paid") > 0
    assert book.recommend(DAY).total("total_paid") == pytest.approx(own.total("total_paid"))


def test_the_aggregate_model_prices_an_unreported_claim_like_a_reported_one():
    """Every claim pays 100 when it is reported and 50 a year on. A third come a year late."""
    claims = pd.DataFrame(
        [(f"{y}-{n}", y, y + (n % 3 == 0)) for y in range(2010, 2016) for n in range(300)],
        columns=["claim_id", "accident", "report"],
    )
    dates = {f"{k}_date": claims[k].astype(str) + "-12-31" for k in ("accident", "report")}
    payments = pd.concat(
        claims[["claim_id"]].assign(
            payment_date=(claims["report"] + age).astype(str) + "-12-31", paid=paid
        )
        for age, paid in ((0, 100.0), (1, 50.0))
    )
    book = Portfolio(claims[["claim_id"]].assign(**dates), payments, grain="year")
    forecast = (
        HierarchicalAggregate(counts="chain_ladder").fit(book.snapshot("2015-12-31")).forecast(20)
    )
    totals = [forecast.total(m) for m in ("ibnr_count", "rbns_paid", "ibnr_paid")]
    assert totals == pytest.approx([100, 300 * 50, 100 * 150], rel=0.02)


def test_a_model_that_gives_only_the_rbns_is_not_left_out_in_silence(portfolio, monkeypatch):
    def skip(*_):
        raise Skip("a test")

    monkeypatch.setattr(registry.model_class("occurrence_em"), "_fit", skip)
    snapshot = replace(portfolio.snapshot(DAY))
    fits = {m.name: m.fit(snapshot).forecast(20) for m in (ChainLadder(), HierarchicalAggregate())}
    blend = Recommender().recommend(fits, portfolio.actuals(DAY))
    assert "RBNS alone" in " ".join(fits["hierarchical_aggregate"].warnings)
    assert "hierarchical_aggregate gives rbns_paid but no whole reserve" in " ".join(blend.warnings)


def test_what_is_expected_on_closed_claims_is_not_put_on_the_open_ones():
    """A third of the closed claims pay again two years on."""
    rows = []
    for claim in range(600):
        year = 2010 + claim % 6
        rows += [(claim, year, 400.0, None, "open"), (claim, year + 1, 200.0, None, "closed")]
        rows += [(claim, year + 3, 300.0, None, "closed")] * (claim // 6 % 3 == 0)
    book = yearly(rows)
    own = HierarchicalGLM(paths=40).fit(book.snapshot("2015-12-31")).forecast(20)
    blend = Recommender().recommend({"hierarchical_glm": own}, book.actuals("2015-12-31"))
    listed, booked = (f.table("claim_reserves").set_index("claim_id")["mean"] for f in (own, blend))

    assert booked.sum() == pytest.approx(blend.total("rbns_paid"))
    assert booked["(closed claims of (all))"] == pytest.approx(2 * 100 * 300 / 3, rel=0.15)
    assert booked[listed.index].to_numpy() == pytest.approx(listed.to_numpy(), rel=0.01)
