"""Keeps each partition's latest materialization equal to what the tables show.

A step gives one partition one data version, but a run may also refit the earlier dates that its
own reads. Those are recorded here, each with the provenance that Dagster gives a step's outputs.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import dagster as dg
from dagster._core.definitions.asset_checks.asset_check_evaluation import (
    AssetCheckEvaluationTargetMaterializationData as Target,
)

from dagster_project.graph import Graph
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.warehouse.versions import code_version

_VERSION, _STATE = "dagster/data_version", "reserving/state"


@dataclass(frozen=True)
class Shown:
    """One partition as the tables have it. The details are worked out only if it is recorded."""

    version: str
    details: Callable[[], tuple[dict[str, Any], list[dg.AssetCheckResult]]]
    link: str = ""  # its MLflow run


ABSENT = Shown("none", lambda: ({"status": "not in the tables"}, []))
Partitions = Mapping[str | None, Shown]


class Lineage:
    def __init__(self, context: dg.AssetExecutionContext, graph: Graph) -> None:
        self.context, self.graph = context, graph
        self._latest: dict[str, dict[str | None, dg.EventLogRecord]] = {}
        self._known = set(context.instance.all_asset_keys())

    def record(self, asset: str, shown: Partitions, whole: bool = False) -> Iterator[Any]:
        """Events for the step's own partition, and for each other that Dagster has out of date.

        Call it upstream first. With `whole`, partitions that are not in `shown` have left.
        """
        context, key = self.context, self.graph.keys.key(asset)
        own = self._own(asset) if key in context.selected_asset_keys else []
        latest, checks, changed = self.latest(asset), [], False
        # Dagster gives every partition of a range the step's one result, so the others follow it.
        for day in [
            *own[-1:],
            *sorted({*shown, *own, *(latest if whole else ())} - {*own[-1:]}, key=str),
        ]:
            partition = shown.get(day, ABSENT)
            tags = self._provenance(asset, day, partition)
            if day not in own and _tag(latest.get(day), _STATE) == tags[_STATE]:
                continue
            metadata, results = partition.details()
            changed = True
            if day in own[-1:]:
                version = dg.DataVersion(partition.version)
                yield dg.MaterializeResult(
                    asset_key=key, metadata=metadata, data_version=version, tags=tags
                )
            else:
                yield dg.AssetMaterialization(key, metadata=metadata, partition=day, tags=tags)
            if own == [day]:
                yield from self._asked(key, results)
            else:
                checks += [(day, result) for result in results]
        if changed:
            self._known.add(key)
            self._latest.pop(asset, None)
        yield from self._evaluations(asset, checks)

    def check(self, asset: str, shown: Partitions) -> Iterator[Any]:
        """The checks of an asset that this run does not materialize."""
        key, own = self.graph.keys.key(asset), self._own(asset)
        for day in own:
            results = self._asked(key, shown.get(day, ABSENT).details()[1])
            yield from (
                results if own == [day] else self._evaluations(asset, [(day, r) for r in results])
            )

    def _own(self, asset: str) -> list[str | None]:
        is_dated = asset not in ("extract_files", "clean_tables")
        return [*self.context.partition_keys] if is_dated else [None]

    def _asked(
        self, key: dg.AssetKey, results: list[dg.AssetCheckResult]
    ) -> list[dg.AssetCheckResult]:
        asked = {
            check.name for check in self.context.selected_asset_check_keys if check.asset_key == key
        }
        return [of_asset(result, key) for result in results if result.check_name in asked]

    def _evaluations(
        self, asset: str, checks: list[tuple[str | None, dg.AssetCheckResult]]
    ) -> Iterator[dg.AssetCheckEvaluation]:
        key = self.graph.keys.key(asset)
        for day, result in checks:
            record = self.latest(asset).get(day)
            yield dg.AssetCheckEvaluation(
                key,
                str(result.check_name),
                result.passed,
                result.metadata,
                record
                and Target(
                    storage_id=record.storage_id, run_id=record.run_id, timestamp=record.timestamp
                ),
                result.severity,
                result.description,
                partition=day,
            )

    def latest(self, asset: str) -> dict[str | None, dg.EventLogRecord]:
        if self.graph.keys.key(asset) not in self._known:
            return {}
        if asset not in self._latest:
            instance, key = self.context.instance, self.graph.keys.key(asset)
            ids = instance.get_latest_storage_id_by_partition(
                key, dg.DagsterEventType.ASSET_MATERIALIZATION
            )
            wanted = dg.AssetRecordsFilter(key, storage_ids=list(ids.values()) or None)
            records = instance.fetch_materializations(wanted, len(ids) or 1).records
            self._latest[asset] = {record.partition_key: record for record in records}
        return self._latest[asset]

    def _provenance(self, asset: str, day: str | None, partition: Shown) -> dict[str, str]:
        versions, pointers = {}, {}
        for parent, links in self.graph.parents[asset].items():
            latest = self.latest(parent)
            days = [str(d) for of, reads in links or () if str(of) == day for d in reads]
            read = [_tag(latest.get(d) or latest.get(None), _VERSION) for d in days or [str(day)]]
            version = read[0] if len(read) == 1 else fingerprint(read)
            name = self.graph.keys.key(parent).to_user_string()
            versions[f"dagster/input_data_version/{name}"] = version or "INITIAL"
            newest = max((record.storage_id for record in latest.values()), default="NULL")
            pointers[f"dagster/input_event_pointer/{name}"] = str(newest)
        return {
            _VERSION: partition.version,
            _STATE: fingerprint(partition.version, partition.link, versions),
            "dagster/data_version_is_user_provided": "true",
            "dagster/code_version": code_version(),
            **versions,
            **pointers,
        }


def of_asset(result: dg.AssetCheckResult, key: dg.AssetKey) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        asset_key=key,
        check_name=result.check_name,
        passed=result.passed,
        metadata=result.metadata,
        severity=result.severity,
        description=result.description,
    )


def _tag(record: dg.EventLogRecord | None, name: str) -> str | None:
    event = record and record.asset_materialization
    return (event.tags or {}).get(name) if event else None
