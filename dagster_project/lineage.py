"""Keeps each partition's latest materialization equal to what the tables show.

A step gives its own partition a result, with Dagster's provenance. A run may also refit the earlier
dates that its own reads, and reports those as plain materializations. Dagster takes such a one for
stale once a parent has a later one, so it is reported again after its parents, if it still holds.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import dagster as dg

from dagster_project.graph import Graph

_VERSION = "dagster/data_version"
_UNDATED = ("extract_files", "clean_tables")


@dataclass(frozen=True)
class Shown:
    """One partition as the tables have it. The details are worked out only if they are news."""

    version: str
    details: Callable[[], tuple[dict[str, Any], list[dg.AssetCheckResult]]]
    marks: Mapping[str, str | None] = field(default_factory=dict)  # metadata that may change alone


ABSENT = Shown("none", lambda: ({"status": "not in the tables"}, []))
Partitions = Mapping[str | None, Shown]


@dataclass(frozen=True)
class Told:
    """A partition's latest materialization."""

    order: float
    version: str | None
    metadata: Mapping[str, Any]

    def agrees(self, shown: Shown) -> bool:
        marks = {name: self.metadata.get(name) for name in shown.marks}
        values = {name: getattr(mark, "value", mark) for name, mark in marks.items()}
        return (self.version, values) == (shown.version, shown.marks)


Memory = dict[str, dict[str | None, Told]]  # by asset and partition; a run's steps share it


def latest_records(instance: dg.DagsterInstance, key: dg.AssetKey) -> list[dg.EventLogRecord]:
    """One for each partition, the oldest first."""
    kind = dg.DagsterEventType.ASSET_MATERIALIZATION
    ids = [*instance.get_latest_storage_id_by_partition(key, kind).values()]
    wanted = dg.AssetRecordsFilter(key, storage_ids=ids or None)
    return [*instance.fetch_materializations(wanted, len(ids) or 1).records][::-1]


class Lineage:
    def __init__(self, context: dg.AssetExecutionContext, graph: Graph, memory: Memory) -> None:
        self.context, self.graph, self._memory = context, graph, memory
        self._moved: set[tuple[str, str | None]] = set()  # to a new version, since the step began
        if not memory:
            known = graph.keys.assets(context.instance.get_asset_keys())
            memory |= {
                asset: self._read(asset) if asset in known else {} for asset in graph.parents
            }
        orders = (told.order for each in memory.values() for told in each.values())
        self._order = max(orders, default=0)

    def record(
        self, asset: str, shown: Partitions, whole: bool = False, with_own: bool = True
    ) -> Iterator[Any]:
        """Events for the step's own partition, and for each other that Dagster has out of date.

        Call it upstream first. With `whole`, partitions that are not in `shown` have left.
        """
        key, latest = self.graph.keys.key(asset), self._memory[asset]
        own = self._own(asset) if with_own and key in self.context.selected_asset_keys else []
        others = {*shown, *own, *(latest if whole else ())} - {*own[-1:]}
        # Dagster gives every partition of a range the step's one result, so the others follow it.
        for day in [*own[-1:], *sorted(others, key=str)]:
            partition, last, reads = (
                shown.get(day, ABSENT),
                latest.get(day),
                self._reads(asset, day),
            )
            if day in own or last is None or not last.agrees(partition):
                metadata, results = partition.details()
            elif any(told.order > last.order for told in reads.values()):
                metadata = {n: True if n == "reused" else v for n, v in last.metadata.items()}
                results = []
            else:
                continue
            if is_result := day in own[-1:]:
                version = dg.DataVersion(partition.version)
                yield dg.MaterializeResult(asset_key=key, metadata=metadata, data_version=version)
            # Dagster takes a result's provenance as the step begins.
            if not is_result or not self._moved.isdisjoint(reads):
                tags = {_VERSION: partition.version}
                yield dg.AssetMaterialization(key, metadata=metadata, partition=day, tags=tags)
                if last is None or last.version != partition.version:
                    self._moved.add((asset, day))
            self._order += 1
            latest[day] = Told(self._order, partition.version, metadata)
            yield from self._asked(key, results) if own == [day] else _evaluated(key, day, results)

    def check(self, asset: str, shown: Partitions) -> Iterator[Any]:
        """The checks of an asset that this run does not materialize."""
        key, own = self.graph.keys.key(asset), self._own(asset)
        for day in own:
            if day not in shown:
                self.context.log.warning(f"{asset} is not in the tables at {day}: not checked.")
            results = self._asked(key, shown.get(day, ABSENT).details()[1])
            yield from results if own == [day] else _evaluated(key, day, results)

    def _own(self, asset: str) -> list[str | None]:
        return [None] if asset in _UNDATED else [*self.context.partition_keys]

    def _asked(
        self, key: dg.AssetKey, results: list[dg.AssetCheckResult]
    ) -> list[dg.AssetCheckResult]:
        asked = {
            check.name for check in self.context.selected_asset_check_keys if check.asset_key == key
        }
        return [of_asset(result, key) for result in results if result.check_name in asked]

    def _read(self, asset: str) -> dict[str | None, Told]:
        return {
            record.partition_key: Told(
                record.timestamp, (event.tags or {}).get(_VERSION), event.metadata
            )
            for record in latest_records(self.context.instance, self.graph.keys.key(asset))
            if (event := record.asset_materialization)
        }

    def _reads(self, asset: str, day: str | None) -> dict[tuple[str, str | None], Told]:
        found = {}
        for parent, links in self.graph.parents[asset].items():
            linked: list[str | None] = [
                str(d) for of, days in links or () if str(of) == day for d in days
            ]
            for read in [None] if parent in _UNDATED else linked or [day]:
                if told := self._memory[parent].get(read):
                    found[parent, read] = told
        return found


def _evaluated(
    key: dg.AssetKey, day: str | None, results: list[dg.AssetCheckResult]
) -> Iterator[dg.AssetCheckEvaluation]:
    for result in results:
        yield dg.AssetCheckEvaluation(
            key,
            str(result.check_name),
            result.passed,
            result.metadata,
            severity=result.severity,
            description=result.description,
            partition=day,
        )


def of_asset(result: dg.AssetCheckResult, key: dg.AssetKey) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        asset_key=key,
        check_name=result.check_name,
        passed=result.passed,
        metadata=result.metadata,
        severity=result.severity,
        description=result.description,
    )
