"""The books that the recommendation is scored on, fitted once and booked many times."""

import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import lumpy_books
from benchmarks.datasets import DATA_SETS
from benchmarks.harness import cached_forecast, outside
from benchmarks.schedule_p_data import squares, triangles
from reserving_lib import Forecast, Portfolio, Snapshot
from reserving_lib.booking.book import blends
from reserving_lib.booking.bridge import bridge, summed
from reserving_lib.booking.draws import drawn
from reserving_lib.booking.record import PastDate
from reserving_lib.booking.spread import Terms
from reserving_lib.booking.stand_ins import stand_ins
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.settings import Settings
from reserving_lib.models.parts.on_basis import on_basis, raw_fit
from reserving_lib.runs.blending import forecasts_of
from reserving_lib.runs.planning import chosen_models, model_for, run_dates
from reserving_lib.simulate import BOOKS, simulate_book

INPUTS = {
    "everything": ["paid", "incurred", "premium"],
    "paid and incurred": ["paid", "incurred"],
    "paid and premium": ["paid", "premium"],
    "payments alone": ["paid"],
}
# Of a simulated book: thousands of claims a year, the date, the grain, and whether it has exposure.
TERMS = [
    (1.0, date(2024, 12, 31), "year", True),
    (0.5, date(2023, 6, 30), "quarter", True),
    (0.3, date(2022, 12, 31), "year", True),
    (1.0, date(2024, 9, 30), "quarter", False),
]


@dataclass(frozen=True)
class Case:
    """One date of a portfolio, with all that `book` reads."""

    fits: dict[str, Forecast]
    basis: Basis
    past: list[PastDate]
    standing_in: dict[str, Forecast]
    outcome: dict[str, np.ndarray]  # by measure and segment, to run-off
    next_year: dict[str, np.ndarray]
    about: pd.DataFrame  # a row a segment, or one row to score the whole book

    def weighed(self) -> dict[str, Any]:
        return blends(self.fits, self.basis, self.past, self.standing_in)

    def scored(self, weighed: dict[str, Any] | None = None) -> pd.DataFrame:
        """The blend against the outcomes, and the paid chain ladder beside it."""
        parts = []
        for measure, blend in (weighed or self.weighed()).items():
            lines = bridge(blend := replace(blend), self.basis)
            flow = drawn(blend, summed(lines), Terms.of(blend, lines), self.basis.seed)
            ladder = self.fits["chain_ladder"].flows[measure]
            for horizon, outcomes in (("ultimate", self.outcome), ("next_year", self.next_year)):
                if measure in outcomes:
                    stop = blend.panel.per_year if horizon == "next_year" else None
                    rows = (
                        np.eye(len(flow.expected))
                        if len(self.about) > 1
                        else np.ones((len(flow.expected), 1))
                    )
                    draws = flow.by_period[..., :stop].sum(axis=2) @ rows
                    columns = against(draws, outcomes[measure] @ rows)
                    for name, each in (("reserve", flow), ("chain_ladder", ladder)):
                        columns[name] = each.expected[..., :stop].sum(axis=(1, 2)) @ rows
                    parts.append(self.about.assign(measure=measure, horizon=horizon, **columns))
        return pd.concat(parts, ignore_index=True)


def against(draws: np.ndarray, outcome: np.ndarray) -> dict[str, np.ndarray]:
    draws = np.sort(draws, axis=0)
    ranks = (2 * np.arange(len(draws)) + 1)[:, None] / len(draws) - 1
    return {
        "outcome": outcome,
        "percentile": ((draws < outcome).mean(axis=0) + (draws <= outcome).mean(axis=0)) / 2,
        "crps": np.abs(draws - outcome).mean(axis=0) - (ranks * draws).mean(axis=0),
    }


def fitted(
    settings: Settings, models: Sequence[str], snapshot: Snapshot, cache: Path | None, past: bool
) -> dict[str, Forecast]:
    """As `forecasts_of`. The slow raw fits are kept as `cache` with `{}` for the model's name."""
    basis, forecasts = Basis.of(settings, snapshot.evaluation_date), {}
    for name in models:
        model = model_for(settings, name)
        if model.on_triangles or cache is None:
            forecasts |= forecasts_of(settings, [name], snapshot, past)
            continue
        make = partial(lambda each: raw_fit(each, snapshot, basis)[1], model)
        if raw := cached_forecast(Path(str(cache).format(name)), snapshot, make):
            raw = replace(raw, traits=model.traits)
            forecasts[name] = (
                raw if past else on_basis(model, raw, snapshot, basis)
            ).without_draws()
    return forecasts


def cases_of(
    portfolio: Portfolio,
    dates: Sequence[date],
    scored: Sequence[date],
    cache: Path | Callable[[date], Path | None] | None = None,
) -> Iterator[Case]:
    """Each scored date, with the earlier `dates` for its history. `cache` may hold `{day}`, or be
    a function of the day."""
    settings, past = portfolio.settings, []
    models = chosen_models(settings, portfolio.facts)
    for day in dates:
        snapshot, actuals = portfolio.snapshot(day), portfolio.actuals(day)
        path = cache(day) if callable(cache) else cache
        path = path and Path(str(path).replace("{day}", str(day)))
        fits = fitted(settings, models, snapshot, path, day not in scored)
        if day in scored and fits:
            year, axes = snapshot.periods.per_year, (snapshot.segments, len(snapshot.origins))
            came = {
                measure: actuals.array(measure, *axes)[:-1, :, :year].sum(axis=(1, 2))
                for measure in ("total_paid", "ibnr_count") * (actuals.observed >= year)
            }
            spare = partial(lambda s, name: forecasts_of(settings, [name], s).get(name), snapshot)
            about = pd.DataFrame({"segment": snapshot.segments, "day": day})
            basis = Basis.of(settings, day)
            yield Case(fits, basis, list(past), stand_ins(fits, spare), {}, came, about)
        past.append(PastDate.of(fits, actuals))


def last_case(portfolio: Portfolio, cache: Path | None = None) -> Case:
    dates = run_dates(portfolio.settings, portfolio.facts, [])
    return next(cases_of(portfolio, dates, dates[-1:], cache))


def of_triangles(table: pd.DataFrame, as_of: date | None = None, **models: Any) -> Portfolio:
    """With `tail = 1`. A segment's figure is its own, so many books go through as one."""
    settings = {"valuation": {"tail": 1, "as_of": as_of}, "models": models}
    with warnings.catch_warnings(action="ignore"):
        return Portfolio(triangles=table, cumulative=True, settings=settings)


def schedule_p(inputs: str, chosen: str = "usable or meyers", **models: Any) -> Case:
    """Valued at the end of 1997, against the unpaid to the tenth year."""
    about, table = triangles().query(chosen), squares()
    table = table.loc[
        table["segment"].isin(about.index), ["segment", "origin", "development", *INPUTS[inputs]]
    ]
    case = last_case(of_triangles(table, date(1997, 12, 31), **models))
    about = about.loc[case.about["segment"]].reset_index()
    outcome = {"total_paid": about.pop("outcome").to_numpy(float)}
    return replace(case, outcome=outcome, about=about.assign(inputs=inputs))


def lumpy(kind: str, count: int, seed: int) -> Case:
    own_seed = zlib.crc32(f"{kind} {seed}".encode())
    cumulative, expected = lumpy_books.squares(lumpy_books.KINDS[kind], count, own_seed)
    table, outcome = lumpy_books.long_form(cumulative)
    case = last_case(of_triangles(table))
    about = case.about.assign(kind=kind, expected=expected)
    return replace(case, outcome={"total_paid": outcome[about["segment"]].to_numpy()}, about=about)


def simulated_book(name: str, seed: int, cache: Path | None, tail: str | None = None) -> Case:
    size, day, grain, exposure = TERMS[seed % len(TERMS)]
    # Books of one seed would share their claims, and so their luck.
    own_seed, exposure = zlib.crc32(f"{name} {seed}".encode()), exposure or name == "closed"
    book = simulate_book(name, own_seed, size, evaluation_date=day, grain=grain, exposure=exposure)
    book.settings["valuation"]["tail"] = tail
    with warnings.catch_warnings(action="ignore"):
        portfolio = Portfolio(**book.tables, settings=book.settings)
    case = last_case(portfolio, cache and cache / "{}" / f"{name}-{seed}-{{day}}.pickle")
    truths = {"total_paid": book.truth["reserve"], "ibnr_count": book.truth["ibnr_count"]}
    outcome = {measure: np.array([float(value)]) for measure, value in truths.items()}
    return replace(
        case, outcome=outcome, about=case.about.assign(book=name, seed=seed, claims=1000 * size)
    )


def books_as_triangles(seeds: Sequence[int], inputs: str = "everything") -> Case:
    """Every simulated book's yearly triangles, against what it pays up to their tenth year."""
    tables, outcome, about = [], {}, []
    for name, seed in ((name, seed) for name in BOOKS for seed in seeds):
        book = simulate_book(name, zlib.crc32(f"{name} {seed}".encode()), years=10, grain="year")
        paid = book.tables["payments"].merge(book.tables["claims"], on="claim_id")
        paid["origin"] = paid["accident_date"].dt.year
        paid["development"] = paid["payment_date"].dt.year - paid["origin"] + 1
        paid["incurred"] = (
            paid["paid"]
            + paid["case_reserve"]
            - paid.groupby("claim_id")["case_reserve"].shift(fill_value=0)
        )
        cells = pd.MultiIndex.from_product(
            [range(2015, 2025), range(1, 11)], names=["origin", "development"]
        )
        square = (
            paid.groupby(cells.names)[["paid", "incurred"]].sum().reindex(cells, fill_value=0.0)
        )
        is_known = np.add(*(cells.get_level_values(each) for each in cells.names)) <= 2025
        outcome[f"{name} {seed}"] = square.loc[~is_known, "paid"].sum()
        table = square.groupby("origin").cumsum()[is_known].round(2).reset_index()
        premium = book.tables["exposure"]["premium"].to_numpy().reshape(10, 12).sum(axis=1)
        tables.append(
            table.assign(segment=f"{name} {seed}", premium=premium[table["origin"] - 2015])
        )
        about.append({"segment": f"{name} {seed}", "book": name})
    case = last_case(
        of_triangles(pd.concat(tables)[["segment", "origin", "development", *INPUTS[inputs]]])
    )
    truth = np.array([outcome[name] for name in case.about["segment"]])
    return replace(case, outcome={"total_paid": truth}, about=case.about.merge(pd.DataFrame(about)))


def world() -> Iterator[tuple[str, Portfolio, date]]:
    """Each triangle from outside the US, cut three years before its end and, if long, six."""
    for path in sorted(outside("data", "world").glob("*.csv")):
        if "paid" in (table := pd.read_csv(path)):
            whole = of_triangles(table)
            end, years = whole.facts.extracted, table["origin"].astype(str).str[:4].nunique()
            for back in (3, 6)[: 1 + (years >= 15)]:
                day = end.replace(year=end.year - back)
                yield f"{path.stem} {day.year}", of_triangles(table, day), day


def outside_set(name: str, cache: Path | None, before: bool = False) -> list[Case]:
    """A data set's scored dates, in one run whose history reaches 8 dates back from the first.

    Choices are made only `before`: on the dates whose next year ends before the first scored one.
    """
    data = DATA_SETS[name]
    portfolio = data.portfolio()
    periods, dates = portfolio.facts.periods, portfolio.facts.dates_back_from(data.last)
    dates = dates[max(dates.index(data.first) - portfolio.settings.valuation.history, 0) :]
    scored = [day for day in dates if day >= data.first]
    if before:
        scored = [day for day in dates[1:] if periods.end_of(day, periods.per_year) <= data.first]
    dates = [day for day in dates if scored and day <= scored[-1]]
    cases = cases_of(
        portfolio, dates, scored, cache and cache / f"{name}-0" / "{}" / "{day}.pickle"
    )
    return [replace(case, about=case.about[:1].assign(data=name)) for case in cases]
