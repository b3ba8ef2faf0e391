"""Per evaluation date: the snapshot, the triangles, and an asset for each registered model."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import dagster as dg

from dagster_project.assets.shown import FINITE, RECONCILES, partitions, published
from dagster_project.assets.step import Steps
from dagster_project.lineage import Lineage
from dagster_project.resources import Reserving
from reserving_lib.models import registry
from reserving_lib.warehouse.records import DateEntry
from reserving_lib.warehouse.results import Result

_DATA = {
    "snapshot": "What was known at the end of the evaluation date: all that a model sees.",
    "triangles": "Count, paid and incurred triangles, and the cube by reporting delay.",
}


def finite_check(steps: Steps, model: str) -> dg.AssetCheckSpec:
    text = "The fit succeeded, and every amount and quantile is a finite number."
    return steps.check(FINITE, model, text)


def fit_assets(steps: Steps) -> dg.AssetsDefinition:
    graph, kinds = steps.graph, dict(steps.graph.fits)
    data = [steps.asset(name, description=text, group_name="data") for name, text in _DATA.items()]
    models = [
        steps.asset(
            name,
            description=f"A variant of {kind}. " * (kind != name) + registry.describe(kind),
            metadata={"needs": ", ".join(registry.model_class(kind).needs) or "claims only"},
            group_name="models" if name in graph.models else "other_models",
            kinds={"mlflow"},
        )
        for name, kind in kinds.items()
    ]
    text = "The triangles add up to the claims and payments of the clean tables."
    checks = [
        steps.check(RECONCILES, "triangles", text),
        *(finite_check(steps, name) for name in kinds),
    ]

    def fit_date(context: dg.AssetExecutionContext, reserving: Reserving) -> Iterator[Any]:
        """Also fits what is missing at the earlier dates that this run's blend reads."""
        task, tracker = reserving.task, reserving.session.tracker
        if task.publishes and task.assets.isdisjoint({"recommended", "backtest"}):
            yield from published(context, reserving, graph)
        else:
            # Where a blend follows, the dates that it reads are recorded before its step begins.
            days = {*task.days, *(task.fits if task.publishes else ())}
            lineage, fitted = Lineage(context, graph, reserving.told), set[date]()

            def record(entries: Mapping[date, DateEntry], with_own: bool) -> Iterator[Any]:
                for asset in (*_DATA, *kinds):
                    if task.publishes or graph.keys.key(asset) in context.selected_asset_keys:
                        shown = partitions(reserving, asset, entries)
                        yield from lineage.record(asset, shown, with_own=with_own)

            for day in reserving.fitting():
                fitted |= {day} & days - {*map(date.fromisoformat, context.partition_keys)}
                ready = {day: task.entry(day) for day in fitted if _is_logged(reserving, day)}
                fitted -= ready.keys()
                yield from record(ready, False)
            entries = {day: task.entry(day) for day in days}
            tracker.log(Result(task.home, r) for e in entries.values() for r in e.results.values())
            tracker.wait()
            yield from record(entries, True)
        if task.assets <= {*_DATA, *kinds}:
            reserving.raise_failures()

    return steps.step(
        "fit_date", fit_date, [*data, *models], check_specs=checks, partitions_def=graph.partitions
    )


def _is_logged(run: Reserving, day: date) -> bool:
    """Whether all its fits are made, and have the runs in MLflow to which their events link."""
    results = [Result(run.task.home, each) for each in run.task.entry(day).results.values()]
    return len(results) == len(run.task.fits[day]) and all(
        each.record.status == "skipped" or run.session.tracker.logged(each) for each in results
    )
