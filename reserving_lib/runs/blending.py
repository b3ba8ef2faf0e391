"""The second pass: `recommended` at each of a run's dates, from the fits of those before."""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date

from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.evaluation.blending.constants import Learned
from reserving_lib.evaluation.discounting import cash_flows, provisions
from reserving_lib.evaluation.recommended import NAME, Recommender
from reserving_lib.runs.fitting import DateWork, fit_and_forecast
from reserving_lib.runs.planning import (
    blend_options,
    check_booking,
    check_models,
    chosen_models,
    run_dates,
)
from reserving_lib.warehouse.results import Result, result_tables


def recommender_for(settings: Settings, constants: Learned | None = None) -> Recommender:
    valuation = settings.valuation
    tails = {"total_paid": valuation.tail, "ibnr_count": valuation.count_tail}
    stated = tuple(measure for measure, tail in tails.items() if tail is not None)
    return Recommender(blend_options(settings), valuation.seed, stated, settings, constants)


def recommend(
    settings: Settings,
    facts: Facts,
    snapshot: Callable[[date], Snapshot],
    actuals: Callable[[date], Actuals],
) -> Forecast:
    """`recommended` as a run gives it, with nothing stored."""
    check_models(settings)
    *history, last = run_dates(settings, facts, [])
    check_booking(settings, facts, (*history, last), snapshot)
    models, recommender = chosen_models(settings, facts), recommender_for(settings)
    for day in history:
        recommender.remember(forecasts_of(settings, models, snapshot(day)), actuals(day))
    forecast = recommender.recommend(forecasts_of(settings, models, snapshot(last)), actuals(last))
    return with_provisions(forecast, settings)


def forecasts_of(
    settings: Settings, models: Iterable[str], snapshot: Snapshot
) -> dict[str, Forecast]:
    """Of the models that are not skipped."""
    forecasts = {}
    for name in models:
        with suppress(Skip):
            forecasts[name] = fit_and_forecast(settings, name, snapshot)[1]
    return forecasts


def with_provisions(forecast: Forecast, settings: Settings) -> Forecast:
    if "total_paid" not in forecast.flows:
        return forecast
    tables = {
        "cash_flows": cash_flows(forecast, settings.report),
        "provisions": provisions(forecast, settings.report),
    }
    return replace(forecast, tables={**forecast.tables, **tables})


def blend_dates(
    members: Mapping[date, Mapping[str, Result]],
    work: Callable[[date], DateWork],
    actuals: Callable[[date], Actuals],
    wanted: set[date],
    dagster_run_id: str | None,
) -> dict[date, Result]:
    """The blends of the `wanted` dates. `members` has the fits of those and of the run's others."""
    days = sorted(members)
    sound = {d: {n: r for n, r in members[d].items() if r.record.status == "ok"} for d in days}
    inputs = {d: tuple(r.id for e in days if e <= d for r in sound[e].values()) for d in wanted}
    blends = {day: found for day in wanted if (found := work(day).reusable(NAME, inputs[day]))}
    missing = wanted - blends.keys()
    recommender = recommender_for(work(days[-1]).plan.settings)
    for day in [day for day in days if missing and day <= max(missing)]:
        forecasts = _loaded(sound[day], work(day), with_tables=day in missing)
        came, begun = actuals(day), time.perf_counter()
        if day not in missing:
            recommender.remember(forecasts, came)
            continue
        try:
            forecast = recommender.recommend(forecasts, came)
        except Skip as skip:
            record = work(day).record(NAME, inputs[day], status="skipped", reason=str(skip))
            blends[day] = Result.store(work(day).home, record)
            continue
        seconds = time.perf_counter() - begun
        forecast = _with_warnings(forecast, members[day])
        blends[day] = _store(work(day), forecast, inputs[day], seconds, dagster_run_id)
    return blends


def _loaded(
    results: Mapping[str, Result], work: DateWork, with_tables: bool
) -> dict[str, Forecast]:
    """Stored forecasts. For a date that is blended they have their snapshot and claims again."""
    forecasts = {name: result.forecast() for name, result in results.items()}
    for name, result in results.items() if with_tables else ():
        listed = result.table("claim_reserves")
        tables = {"claim_reserves": listed} if len(listed) else {}
        forecasts[name] = replace(forecasts[name], snapshot=work.snapshot, tables=tables)
    return forecasts


def _with_warnings(forecast: Forecast, members: Mapping[str, Result]) -> Forecast:
    failed = [name for name, result in members.items() if result.record.status == "failed"]
    if not failed:
        return forecast
    warning = f"The blend lacks {', '.join(failed)}, which failed."
    return replace(forecast, warnings=(*forecast.warnings, warning))


def _store(
    work: DateWork, forecast: Forecast, inputs: tuple[str, ...], seconds: float, run_id: str | None
) -> Result:
    tables = result_tables(with_provisions(forecast, work.plan.settings))
    record = work.record(
        NAME,
        inputs,
        status="ok",
        seconds=seconds,
        warnings=forecast.warnings,
        notes=forecast.notes,
        dagster_run_id=run_id,
    )
    return Result.store(
        work.home,
        record,
        forecast,
        tables,
        {name: forecast.tables[name] for name in ("weights", "calibration")},
    )
