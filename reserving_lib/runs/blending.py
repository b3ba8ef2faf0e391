"""The second pass: `recommended` at each of a run's dates, from the fits of those before."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import date

from reserving_lib.accounts.liabilities import unused_accounts, with_liabilities
from reserving_lib.booking.book import book
from reserving_lib.booking.claim_reserves import BY_CLAIM
from reserving_lib.booking.options import NAME
from reserving_lib.booking.record import PastDate
from reserving_lib.booking.stand_ins import stand_ins
from reserving_lib.booking.totals import totals
from reserving_lib.domain.accounts import Accounts
from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.notices import Notice
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.evaluation.claim_level import READ, with_claim_level_tables
from reserving_lib.evaluation.discounting import cash_flows, provisions
from reserving_lib.models.registry import model_class
from reserving_lib.runs.checking import check_booking, check_models
from reserving_lib.runs.fits import fit_and_forecast
from reserving_lib.runs.fitting import DateWork, free_memory, said
from reserving_lib.runs.planning import (
    chosen_models,
    named_models,
    run_dates,
)
from reserving_lib.runs.pool import STEPS, Pool
from reserving_lib.warehouse.results import Result, result_tables
from reserving_lib.warehouse.versions import data_version, kept_clean, open_clean


def recommend(
    settings: Settings,
    facts: Facts,
    snapshot: Callable[[date], Snapshot],
    actuals: Callable[[date], Actuals],
) -> Forecast:
    """`recommended` as a run gives it, with nothing stored."""
    check_models(settings)
    dates = run_dates(settings, facts, [])
    check_booking(settings, facts, dates, snapshot)
    fits, past, standing_in = fits_for(settings, facts, dates, snapshot, actuals)
    return _with_tables(booked(settings, facts, fits, past, standing_in), fits, settings)


def fits_for(
    settings: Settings,
    facts: Facts,
    dates: Sequence[date],
    snapshot: Callable[[date], Snapshot],
    actuals: Callable[[date], Actuals],
) -> tuple[dict[str, Forecast], list[PastDate], dict[str, Forecast]]:
    """All that `book` reads at the last date: its fits, the past ones, and the stand-ins."""
    models = chosen_models(settings, facts)
    past = [
        PastDate.of(forecasts_of(settings, models, snapshot(d), True), actuals(d))
        for d in dates[:-1]
    ]
    fits = forecasts_of(settings, models, last := snapshot(dates[-1]))
    is_default, unblended = "use" not in settings.models, Basis.of(settings, dates[-1]).unblended
    return (
        fits,
        past,
        stand_ins(fits, lambda n: forecasts_of(settings, [n], last).get(n), is_default, unblended),
    )


def forecasts_of(
    settings: Settings, models: Iterable[str], snapshot: Snapshot, for_record: bool = False
) -> dict[str, Forecast]:
    """Of the models that are not skipped, without the draws that no blend reads."""
    forecasts = {}
    for name in models:
        with suppress(Skip):
            forecasts[name] = fit_and_forecast(settings, name, snapshot, for_record)[
                1
            ].without_draws()
    return forecasts


def booked(
    settings: Settings,
    facts: Facts,
    fits: Mapping[str, Forecast],
    past: Sequence[PastDate],
    standing_in: Mapping[str, Forecast],
) -> Forecast:
    """The recommended forecast with its provisions. Every route comes through here."""
    day = next((each.evaluation_date for each in (fits or standing_in).values()), facts.extracted)
    basis = Basis.of(settings, day)
    fits = {name: each for name, each in fits.items() if name not in basis.unblended}
    forecast = book(fits, basis, past, standing_in)
    if aside := [name for name in chosen_models(settings, facts) if name in basis.unblended]:
        text = f"Scored, but left out of the booked figure by blend = false: {', '.join(aside)}."
        forecast = replace(
            forecast, notes=(*forecast.notes, Notice(text, "unblended", models=aside))
        )
    used, possible = len(past), len(facts.dates_back_from(day)) - 1
    if used < possible:
        text = (
            f"The weights rest on {used} past date{'s' * (used != 1)}, where the data would give "
            f"{possible}. Another history gives another figure."
        )
        note = Notice(text, "history", dates=used, possible=possible)
        forecast = replace(forecast, notes=(*forecast.notes, note))
    tables = {"segment_totals": totals(forecast, settings.valuation.segment_columns)}
    if "total_paid" in forecast.flows:
        rates = [each.report for each in basis.each(forecast.segments)]
        tables |= {
            "cash_flows": cash_flows(forecast, rates),
            "provisions": provisions(forecast, rates),
        }
        forecast = with_liabilities(
            forecast,
            rates,
            settings.accounts or Accounts(),
            facts.year_end_month,
        )
        if (curves := settings.report.discount_curves) and day not in curves.values:
            last = max((each for each in curves.values if each < day), default=None)
            instead = (
                f"that of {last} is used" if last else "the rate or curve under [report] is used"
            )
            stale = Notice(
                f"The file of discount curves has none for {day}, so {instead}.", "discount_curve"
            )
            forecast = replace(forecast, warnings=(*forecast.warnings, stale))
    unused = unused_accounts(settings.accounts, forecast, facts.year_end_month)
    return replace(
        forecast, tables={**forecast.tables, **tables}, warnings=(*forecast.warnings, *unused)
    )


def _with_tables(forecast: Forecast, fits: Mapping[str, Forecast], settings: Settings) -> Forecast:
    """Those that move no figure, and so stand apart from `booked`."""
    basis = Basis.of(settings, forecast.evaluation_date)
    named = named_models(settings)
    is_wanted = named is None or any(
        model_class(basis.variants.get(name, name)).traits.family == "by_claim"
        for name in {*named} - basis.unblended
    )
    return with_claim_level_tables(forecast, fits, basis, is_wanted)


Members = Mapping[DateWork, Mapping[str, Result]]  # the fits of each date, oldest first


def blend_dates(wanted: Sequence[tuple[Members, set[date]]], pool: Pool) -> dict[date, Result]:
    """The blends of those dates, each from the fits up to its own."""
    blends, pieces = [], []
    for members, days in wanted:
        missing, inputs = list[date](), tuple[str, ...]()
        for work, results in members.items():
            inputs += tuple(each.id for each in results.values() if each.record.status == "ok")
            if work.day in days and (found := work.reusable(NAME, inputs)):
                blends.append(found)
            elif work.day in days:
                missing.insert(0, work.day)
        # Each piece goes through the history once, so there are no more than there are workers.
        pieces += [
            (members, missing[at :: pool.size]) for at in range(len(missing)) if at < pool.size
        ]
    for made in pool.do("Blending", sum(len(days) for _, days in pieces), _blend, pieces):
        blends += made
    return {each.record.evaluation_date: each for each in blends}


def _blend(piece: tuple[Members, list[date]]) -> list[Result]:
    members, days = piece
    first = next(iter(members))
    with kept_clean(first.home, first.plan.data_version):
        return list(_blends(members, days))


def _blends(members: Members, days: list[date]) -> Iterator[Result]:
    inputs: tuple[str, ...] = ()
    past: list[PastDate] = []
    for work, results in ((w, r) for w, r in members.items() if w.day <= max(days)):
        sound = {name: r for name, r in results.items() if r.record.status == "ok"}
        inputs += tuple(result.id for result in sound.values())
        with ThreadPoolExecutor(1) as thread:
            came = thread.submit(_actuals, work) if work.day < max(days) else None
            forecasts = {name: result.forecast(draws=False) for name, result in sound.items()}
        segments = max((len(each.segments) for each in forecasts.values()), default=0)
        if work.day in days:
            free_memory(segments)
            STEPS.info("%s %s", work.day, NAME)
            yield _store(replace(work), results, forecasts, inputs, past)
        if came:
            past.append(PastDate.of(forecasts, came.result()))
        del forecasts
        free_memory(segments)


def _actuals(work: DateWork) -> Actuals:
    # Closed again at once: the database's buffers are as large as the snapshot that comes next.
    with open_clean(work.home, work.plan.data_version) as data:
        return data.actuals(work.day)


def _store(
    work: DateWork,
    members: Mapping[str, Result],
    forecasts: Mapping[str, Forecast],
    inputs: tuple[str, ...],
    past: Sequence[PastDate],
) -> Result:
    fits = {name: with_claims(each, members[name], work) for name, each in forecasts.items()}
    spare: dict[str, Result] = {}
    unblended = Basis.of(work.plan.settings, work.day).unblended

    def stored(name: str) -> Forecast | None:
        """A model that stands in is stored like any other, and the blend reads that."""
        result = spare[name] = members.get(name) or work.reusable(name) or work.fit(name)
        return (
            with_claims(result.forecast(draws=False), result, work)
            if result.record.status == "ok"
            else None
        )

    standing_in, begun = (
        stand_ins(fits, stored, "use" not in work.plan.settings.models, unblended),
        time.perf_counter(),
    )
    facts = data_version(work.home, work.plan.data_version).facts
    try:
        forecast = booked(work.plan.settings, facts, fits, past, standing_in)
    except Skip as skip:
        return Result.store(
            work.home, work.record(NAME, inputs, status="skipped", reason=str(skip))
        )
    forecast = _with_tables(forecast, fits, work.plan.settings)
    if failed := [
        name
        for name, each in (spare | dict(members)).items()
        if each.record.status == "failed" and name not in unblended
    ]:
        lacks = Notice(
            f"The blend lacks {', '.join(failed)}, which failed.", "failed_fit", models=failed
        )
        forecast = replace(forecast, warnings=(*forecast.warnings, lacks))
    record = work.record(
        NAME, inputs, status="ok", seconds=time.perf_counter() - begun, **said(forecast)
    )
    # The key leaves them out, since the snapshot and the settings decide who stands in.
    unread = {each.id for name, each in members.items() if name in unblended}
    read = (*(each for each in inputs if each not in unread), *(spare[n].id for n in standing_in))
    record = record.model_copy(update={"inputs": read})
    state = {name: forecast.tables[name] for name in ("weights", "calibration")}
    free_memory(len(forecast.segments))
    return Result.store(work.home, record, forecast, result_tables(forecast), state)


def with_claims(stored: Forecast, result: Result, work: DateWork) -> Forecast:
    """A stored forecast with its snapshot and its claims again."""
    tables = {name: table for name in (*BY_CLAIM, *READ) if len(table := result.table(name))}
    return replace(stored, snapshot=work.snapshot, tables=tables)
