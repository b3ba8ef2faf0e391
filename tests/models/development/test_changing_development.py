"""The claim-by-claim models on books that change. The truth is the simulation's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from reserving_lib import CollectiveGLM, OccurrenceDevelopment, Portfolio
from reserving_lib.diagnostics import diagnose
from reserving_lib.models.development.lattice import Lattice
from reserving_lib.simulate import simulate_book

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

MODEL = OccurrenceDevelopment(paths=30)


def snapshot_of(book):
    tables = book.as_extracted(book.truth["evaluation_date"]).tables
    return Portfolio(**tables, settings=book.settings).snapshot()


@pytest.mark.parametrize(
    ("name", "grain"), [("reserves-65-to-100", "year"), ("reserves-weakened", "half-year")]
)
def test_a_step_in_case_adequacy_is_restated_and_does_not_compound(name, grain):
    book = simulate_book(name, size=0.4, grain=grain)
    fit = MODEL.fit(snapshot_of(book))
    forecast = fit.forecast(20)
    assert fit.basis.restatement[0, 0] == pytest.approx(1 + book.truth["change_size"], rel=0.08)
    assert forecast.total("total_paid") == pytest.approx(book.truth["reserve"], rel=0.15)
    assert "change in their adequacy" in " ".join(forecast.warnings)


def test_a_step_in_one_segment_leaves_the_other_as_it_was():
    calm, raised = (
        simulate_book(name, size=0.8, grain="year", segments=2, adequacy=0.65)
        for name in ("calm", "reserves-65-to-100")
    )
    claims = calm.tables["claims"]
    first = claims["claim_id"][claims["line"] == "S001"]
    kept, changed = calm.tables["payments"], raised.tables["payments"]
    rows = [changed[changed["claim_id"].isin(first)], kept[~kept["claim_id"].isin(first)]]
    book = replace(calm, tables=calm.tables | {"payments": pd.concat(rows)})
    restatement = MODEL.fit(snapshot_of(book)).basis.restatement
    assert restatement[:, 0] == pytest.approx([100 / 65, 1], rel=0.1)


def test_a_jump_in_inflation_is_followed_and_not_taken_for_adequacy():
    fit = MODEL.fit(snapshot_of(simulate_book("inflation-goes-on", size=2, grain="year")))
    assert fit.design.prices[fit.history.size] == pytest.approx(1.10, abs=0.03)
    assert fit.basis.restatement[0, -4] == 1


@pytest.mark.parametrize("rise", [0.0, 0.12])
def test_without_case_reserves_a_run_of_high_payments_moves_the_model_and_is_flagged(rise):
    book = simulate_book("inflation-goes-on", grain="year", change_size=rise)
    payments = book.tables["payments"].query("paid != 0")[["claim_id", "payment_date", "paid"]]
    snapshot = snapshot_of(replace(book, tables=book.tables | {"payments": payments}))
    fit = MODEL.fit(snapshot)
    assert fit.design.prices[fit.history.size] == pytest.approx(1.03 + rise, abs=0.03)
    assert ("run above what earlier ones" in " ".join(fit.forecast(20).warnings)) == bool(rise)
    assert [row.test for row in diagnose(snapshot) if row.flagged] == ["calendar_trend"] * (
        rise > 0
    )


def test_two_outsized_claims_cost_their_case_reserves():
    book = simulate_book("two-large-claims", size=0.2, grain="year", change_size=2.0)
    fit = OccurrenceDevelopment(paths=200).fit(snapshot_of(book))
    forecast = fit.forecast(200)
    largest = np.sort(fit.start["reserve"])[-2:]
    means = forecast.table("claim_reserves")["mean"].nlargest(2)
    assert means.sum() == pytest.approx(largest.sum(), rel=0.1)
    assert forecast.total("total_paid") == pytest.approx(book.truth["reserve"], rel=0.2)
    assert "far above any other" in " ".join(forecast.warnings)


def test_young_thin_books_are_nearer_the_truth_for_leaning_on_their_case_reserves():
    errors = []
    for seed in range(5):
        book = simulate_book("young", seed, size=0.1, years=2, grain="year")
        snapshot = snapshot_of(book)
        fits = (OccurrenceDevelopment(paths=30, safeguards=x).fit(snapshot) for x in (True, False))
        errors.append(
            [f.forecast(20).total("total_paid") / book.truth["reserve"] - 1 for f in fits]
        )
    leaning, alone = np.abs(errors).mean(axis=0)
    assert leaning < min(alone, 0.25)


def test_lattice_paths_keep_the_mean_of_random_ones_with_less_noise():
    fit = MODEL.fit(snapshot_of(simulate_book("calm", size=0.2, grain="year")))
    random, even = (
        np.array([fit._tallies(50, None, False, make(n))[0].paid.mean.sum() for n in range(30)])
        for make in (np.random.default_rng, Lattice)
    )
    assert even.mean() == pytest.approx(random.mean(), abs=3 * random.std() / np.sqrt(30 / 2))
    assert even.std() < random.std() / np.sqrt(2)


@pytest.mark.parametrize("model", [MODEL, CollectiveGLM()])
def test_a_segment_with_nothing_paid_is_skipped_alone(model):
    book = simulate_book("calm", size=0.4, grain="year", segments=2)
    claims, payments = book.tables["claims"], book.tables["payments"]
    payments = payments[payments["claim_id"].isin(claims["claim_id"][claims["line"] == "S001"])]
    snapshot = snapshot_of(replace(book, tables=book.tables | {"payments": payments}))
    forecast = model.fit(snapshot).forecast(20)
    assert list(forecast.skipped["total_paid"]) == ["S002"]
    came = payments.query("payment_date > '2024-12-31'")["paid"].sum()
    assert forecast.total("total_paid") == pytest.approx(came, rel=0.3)


def test_a_young_segment_is_projected_to_its_own_edge_by_the_collective_model():
    book = simulate_book("calm", size=0.4, segments=2, exposure=False)
    claims, payments = book.tables["claims"], book.tables["payments"]
    young = claims.query("line == 'S002' and accident_date >= '2022-01-01'")

    def reserves(kept, start):
        paid = payments[payments["claim_id"].isin(kept["claim_id"])]
        snapshot = Portfolio(kept, paid, segment="line", grain="quarter", start=start).snapshot(
            "2024-12-31"
        )
        return CollectiveGLM().fit(snapshot).forecast(20).flows["total_paid"].expected[-1].sum()

    together = pd.concat([claims.query("line == 'S001'"), young])
    assert reserves(together, "2015-01-01") == pytest.approx(reserves(young, "2022-01-01"))


def test_fees_that_come_to_be_booked_apart_are_no_fall_in_prices():
    book = simulate_book("calm", size=0.4, years=6)
    paid = book.tables["payments"].query("paid > 0")[["claim_id", "payment_date", "paid"]]
    fees = paid.query("payment_date > '2024-01-01'").assign(paid=5.0)
    fees["payment_date"] -= pd.Timedelta(days=1)
    tables = book.tables | {"payments": pd.concat([paid, fees])}
    snapshot = snapshot_of(replace(book, tables=tables))
    assert not any(row.flagged for row in diagnose(snapshot) if row.test == "calendar_trend")
    assert "foretold" not in " ".join(MODEL.fit(snapshot).forecast(10).warnings)
