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
        context, key = self.context, dg.AssetKey(asset)
        own: list[str | None] = []
        if key in context.selected_asset_keys:
            own = [None if asset in ("extract_files", "clean_tables") else context.partition_key]
        latest, checks, changed = self.latest(asset), [], False
        for day in sorted({*shown, *own, *(latest if whole else ())}, key=str):
            partition = shown.get(day, ABSENT)
            tags = self._provenance(asset, day, partition)
            if day not in own and _tag(latest.get(day), _STATE) == tags[_STATE]:
                continue
            metadata, results = partition.details()
            changed = True
            if day in own:
                version = dg.DataVersion(partition.version)
                asked = context.selected_asset_check_keys
                yield dg.MaterializeResult(
                    asset_key=key,
                    metadata=metadata,
                    data_version=version,
                    tags=tags,
                )
                for result in results:
                    if dg.AssetCheckKey(key, str(result.check_name)) in asked:
                        yield result._replace(asset_key=key)
            else:
                yield dg.AssetMaterialization(key, metadata=metadata, partition=day, tags=tags)
                checks += [(day, result) for result in results]
        if changed:
            self._known.add(key)
            self._latest.pop(asset, None)
        for day, result in checks:
            record = self.latest(asset)[day]
            yield dg.AssetCheckEvaluation(
                key,
                str(result.check_name),
                result.passed,
                result.metadata,
                Target(
                    storage_id=record.storage_id, run_id=record.run_id, timestamp=record.timestamp
                ),
                result.severity,
                result.description,
                partition=day,
            )

    def latest(self, asset: str) -> dict[str | None, dg.EventLogRecord]:
        if dg.AssetKey(asset) not in self._known:
            return {}
        if asset not in self._latest:
            instance, key = self.context.instance, dg.AssetKey(asset)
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
            versions[f"dagster/input_data_version/{parent}"] = version or "INITIAL"
            newest = max((record.storage_id for record in latest.values()), default="NULL")
            pointers[f"dagster/input_event_pointer/{parent}"] = str(newest)
        return {
            _VERSION: partition.version,
            _STATE: fingerprint(partition.version, partition.link, versions),
            "dagster/data_version_is_user_provided": "true",
            "dagster/code_version": code_version(),
            **versions,
            **pointers,
        }


def _tag(record: dg.EventLogRecord | None, name: str) -> str | None:
    event = record and record.asset_materialization
    return (event.tags or {}).get(name) if event else None
