"""What all steps share: the home's names, its pool, and checks that are asked for alone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import dagster as dg

from dagster_project.assets.shown import RECONCILES, partitions
from dagster_project.graph import Graph
from dagster_project.lineage import Lineage
from dagster_project.resources import Reserving
from reserving_lib.runs.fitting import NotReconciled
from reserving_lib.warehouse.versions import code_version

Body = Callable[[dg.AssetExecutionContext, Reserving], Iterator[Any]]


@dataclass(frozen=True)
class Steps:
    graph: Graph
    pool: str | None  # of Dagster's concurrency: its queue then holds a run back, not our lock

    def asset(self, name: str, **more: Any) -> dg.AssetSpec:
        if "deps" not in more:
            more["deps"] = self.graph.deps(name)
        return dg.AssetSpec(
            self.graph.keys.key(name), skippable=True, code_version=code_version(), **more
        )

    def check(self, name: str, asset: str, text: str) -> dg.AssetCheckSpec:
        days = None if asset == "clean_tables" else self.graph.partitions
        key = self.graph.keys.key(asset)
        return dg.AssetCheckSpec(name, asset=key, description=text, partitions_def=days)

    def step(
        self, name: str, body: Body, specs: Sequence[dg.AssetSpec], **more: Any
    ) -> dg.AssetsDefinition:
        resource = self.graph.keys.name("reserving")

        @dg.multi_asset(
            name=self.graph.keys.name(name),
            description=body.__doc__,
            specs=specs,
            can_subset=True,
            required_resource_keys={resource},
            pool=self.pool,
            **more,
        )
        def compute(context: dg.AssetExecutionContext) -> Iterator[Any]:
            if (run := getattr(context.resources, resource)()) is None:
                return
            try:
                yield from body(context, run) if context.selected_asset_keys else ()
            except NotReconciled as error:
                key, day = self.graph.keys.key("triangles"), str(error.day)
                yield dg.AssetCheckEvaluation(
                    key, RECONCILES, False, description=str(error), partition=day
                )
                raise
            checked = {check.asset_key for check in context.selected_asset_check_keys}
            for asset in sorted(self.graph.keys.assets(checked - context.selected_asset_keys)):
                entries = run.task.home.current().dates
                yield from Lineage(context, self.graph, run.told).check(
                    asset, partitions(run, asset, entries)
                )

        return compute
