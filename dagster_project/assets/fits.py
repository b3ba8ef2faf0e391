"""Per evaluation date: the snapshot, the triangles, and an asset for each registered model."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from dagster_project.assets.shown import FINITE, RECONCILES, partitions, published
from dagster_project.graph import Graph
from dagster_project.lineage import Lineage
from dagster_project.resources import Reserving
from reserving_lib.models import registry
from reserving_lib.warehouse.results import Result

_DATA = {
    "snapshot": "What was known at the end of the evaluation date: all that a model sees.",
    "triangles": "Count, paid and incurred triangles, and the cube by reporting delay.",
}


def finite_check(graph: Graph, model: str) -> dg.AssetCheckSpec:
    text = "The fit succeeded, and every amount and quantile is a finite number."
    return dg.AssetCheckSpec(FINITE, asset=model, description=text, partitions_def=graph.partitions)


def fit_assets(graph: Graph) -> dg.AssetsDefinition:
    data = [
        dg.AssetSpec(
            name, deps=graph.deps(name), description=text, group_name="data", skippable=True
        )
        for name, text in _DATA.items()
    ]
    kinds = dict(graph.fits)
    models = [
        dg.AssetSpec(
            name,
            deps=graph.deps(name),
            description=f"A variant of {kind}. " * (kind != name) + registry.describe(kind),
            metadata={"needs": ", ".join(registry.model_class(kind).needs) or "claims only"},
            group_name="models" if name in graph.models else "other_models",
            kinds={"mlflow"},
            skippable=True,
        )
        for name, kind in kinds.items()
    ]
    reconciles = dg.AssetCheckSpec(
        RECONCILES,
        asset="triangles",
        description="The triangles add up to the claims and payments of the clean tables.",
        partitions_def=graph.partitions,
    )

    @dg.multi_asset(
        specs=[*data, *models],
        check_specs=[reconciles, *(finite_check(graph, name) for name in kinds)],
        partitions_def=graph.partitions,
        can_subset=True,
    )
    def fit_date(
        context: dg.AssetExecutionContext, reserving: dg.ResourceParam[Reserving]
    ) -> Iterator[Any]:
        """Also fits what is missing at the earlier dates that this run's blend reads."""
        task, day = reserving.task, reserving.task.days[-1]
        reserving.fit()
        if task.publishes and task.assets.isdisjoint({"recommended", "backtest"}):
            yield from published(context, reserving, graph)
        else:
            lineage, own = Lineage(context, graph), {day: task.entry(day)}
            reserving.session.tracker.log(
                Result(task.home, each) for each in own[day].results.values()
            )
            reserving.session.tracker.wait()
            for asset in (*_DATA, *kinds):
                if dg.AssetKey(asset) in context.selected_asset_keys:
                    yield from lineage.record(asset, partitions(reserving, asset, own))
        if task.assets <= {*_DATA, *kinds}:
            reserving.raise_failures()

    return fit_date
