"""Exhibits by age: link ratios, and the ratios that show a change of practice."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.notices import listed
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import ALL
from reserving_lib.domain.triangle import last_known
from reserving_lib.report.exhibits.book import Book, Exhibit, Style, divided, remembered
from reserving_lib.report.exhibits.layers import layer_squares

# By triangle: its title, its measure, and the models whose factors are shown, the best first.
LADDERS = {
    "paid": ("Paid", "total_paid", ("chain_ladder",)),
    "incurred": ("Incurred", "incurred_change", ("incurred_chain_ladder", "chain_ladder")),
    "reported_count": ("Reported claims", "ibnr_count", ("chain_ladder",)),
}
SELECTED = "Selected"


@dataclass(frozen=True, eq=False)
class Ladder:
    """One segment's triangle with the choices of a chain ladder that was fitted to it."""

    cumulative: Floats  # (origins, steps + 1)
    used: Bools  # (origins, steps)
    model: str | None = None
    selected: Floats | None = None  # (steps,)
    ultimates: Floats | None = None  # (origins,): the model's, with its tail and any judgement
    tail: float = 1.0  # on the whole, from the amounts at the edge
    to_date: Floats | None = None  # (origins,): of the whole claims, in money

    @property
    def known(self) -> Bools:
        return ~np.isnan(np.diff(self.cumulative))

    @property
    def ratios(self) -> Floats:
        return divided(self.cumulative[:, 1:], self.cumulative[:, :-1])

    def average(self, links: Bools) -> Floats:
        before, after = (
            np.where(links, each, 0.0) for each in (self.cumulative[:, :-1], self.cumulative[:, 1:])
        )
        return divided(after.sum(axis=0), before.sum(axis=0))


def shown_triangles(book: Book) -> list[str]:
    amounts: list[str] = [measure for measure in ("paid", "incurred") if measure in book.triangles]
    return amounts if book.measure != "ibnr_count" else ["reported_count"]


@remembered
def _ladder_factors(book: Book) -> pd.DataFrame:
    models = sorted({model for _, _, own in LADDERS.values() for model in own})
    return book.content.factors(models, book.scopes)


@remembered
def ladder_of(book: Book, triangle: str, scope: str) -> Ladder:
    cumulative = layer_squares(book, scope).get(
        ("developed", triangle), book.triangle(triangle, scope)
    )
    known = ~np.isnan(np.diff(cumulative))
    _, measure, models = LADDERS[triangle]
    factors = _ladder_factors(book)
    factors = factors[(factors["measure"] == measure) & (factors["segment"] == scope)]
    model = next((name for name in models if (factors["model"] == name).any()), None)
    if model is None:
        return Ladder(cumulative, known)
    at, factors = book.forecast.segments.index(scope), factors[factors["model"] == model]
    youngest = (book.valuations[-1] <= as_days(book.content.day)).sum() - 1
    edge = youngest + book.forecast.periods_to_edge[at, -1]
    selected = factors.sort_values("development")["factor"].to_numpy()[:edge]
    cumulative, used = cumulative[:, : len(selected) + 1], known[:, : len(selected)].copy()
    out = book.table("excluded_ratios")
    out = out[(out["model"] == model) & (out["measure"] == measure) & (out["segment"] == scope)]
    used[book.positions(out)[1], out["development"] - 1] = False
    forecast = book.content.forecast_of(model)
    ahead, tail = forecast.flows[measure].expected[at].sum(axis=1), forecast.tail(measure)[at]
    to_date = forecast.to_date
    latest = to_date[triangle] if triangle in to_date else to_date["paid"] + to_date["case_reserve"]
    ultimates = latest[at] + ahead
    # What is reserved apart has no part in the factors.
    apart = (latest[at] - last_known(cumulative)[0]).sum()
    if "excess" in forecast.included:
        excess = forecast.included["excess"]
        apart += excess[at].sum() * (measure == "total_paid")
        tail = tail - forecast.past_edge(excess)[at].sum(axis=1) * (measure == "total_paid")
    at_edge = (ultimates - tail).sum() - apart
    with_tail = ultimates.sum() - apart
    if model == "incurred_chain_ladder" and "total_paid" in forecast.flows:
        # A run's tail is stated on paid, so here it shows as the factor that it comes to.
        ultimates = to_date["paid"][at] + forecast.flows["total_paid"].expected[at].sum(axis=1)
        basis = book.content.basis.of_segment(scope)
        if basis.tail is not None and not (basis.has_judgement or layer_squares(book, scope)):
            with_tail = ultimates.sum()
    factor = with_tail / at_edge if at_edge > 0 else 1.0
    return Ladder(cumulative, used, model, selected, ultimates, factor, latest[at])


def link_ratios(book: Book, scope: str) -> Iterator[Exhibit]:
    found = (ratios_of(book, triangle, scope) for triangle in shown_triangles(book))
    return filter(None, found)


def ratios_of(
    book: Book, triangle: str, scope: str, below: Mapping[str, Floats] | None = None
) -> Exhibit | None:
    """None where there is no ratio. `below` are further rows: factors, and a tail last."""
    ladder = ladder_of(book, triangle, scope)
    ratios, per_year = ladder.ratios, book.forecast.periods.per_year
    if np.isnan(ratios).all():
        return None
    steps, has = ratios.shape[1], ladder.used & ~np.isnan(ratios)
    recent = book.valuations[:, 1 : steps + 1] > book.forecast.periods.last_day(
        book.forecast.periods.index(book.content.day) - 3 * per_year
    )
    foot: dict[str, np.ndarray] = {
        "Volume-weighted": ladder.average(ladder.used),
        "Last three years": ladder.average(ladder.known & recent),
        "Simple average": divided(np.where(has, ratios, 0.0).sum(axis=0), has.sum(axis=0)),
    }
    columns = [f"{a}–{b}" for a, b in zip(book.ages[:steps], book.ages[1:], strict=False)]
    note = "Ages are in months. Orange ratios are high for their age, and blue ones low."
    note += " Each segment has its own selected factors." * (scope == ALL and ladder.model is None)
    if count := (ladder.used & np.isnan(ratios) & (ladder.cumulative[:, 1:] != 0)).sum():
        note += f" {count} blank ratio{'s begin' if count > 1 else ' begins'} from nothing, and"
        note += " the volume-weighted factors hold what came there."
    if ladder.selected is not None:
        selected = np.append(ladder.selected, ladder.tail)
        foot |= {SELECTED: selected, "To ultimate": np.cumprod(selected[::-1])[::-1]}
        columns.append("Tail")
        note += f" The selected factors are {ladder.model}'s, without the ratios struck out."
        if ("developed", triangle) in layer_squares(book, scope):
            note += " All are of the triangle as the methods develop it."
        if book.content.basis.of_segment(scope).inflation:
            note += " The factors are in real terms. The tail is what its own comes to in money."
        for label, factors in (below or {}).items():
            foot[label] = np.append(_padded(factors[:-1], steps), factors[-1])
    labels = pd.Index([*book.origin_labels, *foot], name=book.origin_labels.name)
    rows = [_padded(row, len(columns)) for row in (*ratios, *foot.values())]
    table = pd.DataFrame(np.array(rows), labels, columns)
    marked, heat = np.zeros(table.shape, dtype=bool), np.zeros(table.shape, dtype=np.int64)
    marked[: len(ratios), :steps] = ladder.known & ~ladder.used
    heat[: len(ratios), :steps] = _heat(ratios)
    title = f"{LADDERS[triangle][0]}: link ratios"
    return Exhibit(title, table, "factor", note, marked, len(foot), heat)


def _padded(values: Floats, size: int) -> Floats:
    return np.append(values, np.full(size, np.nan))[:size]


def _heat(ratios: Floats) -> Ints:
    """How many of its age's typical deviations each ratio lies from their median, up to 3."""
    known = np.ma.masked_invalid(ratios)
    off = known - np.ma.median(known, axis=0)
    typical = np.ma.median(np.abs(off), axis=0).filled(0.0).clip(1e-3)
    return np.trunc(off.filled(0.0) / typical).clip(-3, 3).astype(np.int64)


def diagnostic_ratios(book: Book, scope: str) -> Iterator[Exhibit]:
    squares = {measure: book.triangle(measure, scope) for measure in book.triangles}
    paid, incurred, reported, closed = map(
        squares.get, ("paid", "incurred", "reported_count", "closed_count")
    )
    found: list[tuple[str, Floats, Style, tuple[str, ...]]] = []
    if paid is not None and incurred is not None:
        found.append(
            (
                "Paid ÷ incurred",
                divided(paid, incurred),
                "share",
                ("case_adequacy", "settlement_speed"),
            )
        )
    if reported is not None and closed is not None:
        found.append(
            (
                "Closed ÷ reported claims",
                divided(closed, reported),
                "share",
                ("settlement_speed", "reporting_speed"),
            )
        )
        if paid is not None and incurred is not None:
            costs = ("case_adequacy", "calendar_trend", "large_claims")
            found.append(
                (
                    "Average case reserve of an open claim",
                    divided(incurred - paid, reported - closed),
                    "cost",
                    costs,
                )
            )
    flags = book.table("diagnostics")
    flags = flags[
        flags["flagged"] & flags["since"].notna() & ((flags["segment"] == scope) | (scope == ALL))
    ]
    for title, values, style, tests in found:
        own = flags[flags["test"].isin(tests)]
        marked, note = None, "Ages are in months."
        if len(own):
            marked = (book.valuations >= as_days(own["since"].min())) & ~np.isnan(values)
            names = [
                each.test
                if scope != ALL or each.segment == ALL
                else f"{each.test} in {each.segment}"
                for each in own.itertuples()
            ]
            note += f" Marked from {own['since'].min():%B %Y}, for the flags {listed(names)}."
        yield Exhibit(
            title,
            pd.DataFrame(values, book.origin_labels, list(map(str, book.ages))),
            style,
            note,
            marked,
        )
