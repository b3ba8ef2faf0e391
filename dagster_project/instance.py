"""The home's own Dagster instance."""

import os
import re
from collections.abc import Collection
from datetime import date
from pathlib import Path

import dagster as dg

from reserving_lib.domain.errors import InputError
from reserving_lib.warehouse.atomic import new_folder
from reserving_lib.warehouse.home import Home

DATES = dg.DynamicPartitionsDefinition(name="evaluation_dates")
PLAN_TAG = "reserving/plan"

_SETTINGS = """\
telemetry:
  enabled: false
nux:
  enabled: false
event_log_storage:
  module: dagster_project.storage
  class: EventLog
  config:
    base_dir:
      env: DAGSTER_HOME
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
concurrency:
  runs:
    max_concurrent_runs: 2
"""


def instance_folder(home: Home) -> Path:
    """Made whole or not at all, by one process: a half-made instance is broken for good."""
    target = home.path / "dagster"
    # Dagster takes the path of its settings for a pattern, and would quietly run without them.
    if re.search(r"\[.+\]", str(target)):
        raise InputError(f"Dagster cannot use {home.path}: choose a home without [ ] in its path.")
    if not target.is_dir():
        with home.lock("dagster"):
            if not target.is_dir():
                with new_folder(target) as folder:
                    (folder / "dagster.yaml").write_text(_SETTINGS, encoding="utf-8")
                    with _instance_in(folder) as instance:
                        instance.get_runs(limit=1)
                        instance.all_asset_keys()
                        instance.all_instigator_state()
    return target


def open_instance(home: Home) -> dg.DagsterInstance:
    return _instance_in(instance_folder(home))


def _instance_in(folder: Path) -> dg.DagsterInstance:
    # The settings name the folder by this variable, so that the home can move.
    os.environ["DAGSTER_HOME"] = str(folder)
    return dg.DagsterInstance.from_config(str(folder))


def update_partitions(
    instance: dg.DagsterInstance, add: Collection[date], remove: Collection[date] = ()
) -> None:
    """Dagster shows partitions in the order in which they were added, so keep that by date."""
    name = str(DATES.name)
    present = list(instance.get_dynamic_partitions(name))
    wanted = sorted(({*present} - set(map(str, remove))) | set(map(str, add)))
    kept = next(
        (at for at, pair in enumerate(zip(present, wanted, strict=False)) if len(set(pair)) > 1),
        min(len(present), len(wanted)),
    )
    for key in present[kept:]:
        instance.delete_dynamic_partition(name, key)
    if wanted[kept:]:
        instance.add_dynamic_partitions(name, wanted[kept:])


def fail_orphans(instance: dg.DagsterInstance) -> None:
    """Close the runs that a killed process left open. Call it while holding the run lock."""
    unfinished = [dg.DagsterRunStatus.NOT_STARTED, dg.DagsterRunStatus.STARTED]
    for run in instance.get_runs(dg.RunsFilter(statuses=unfinished)):
        if PLAN_TAG in run.tags:
            instance.report_run_failed(run, "The process ended before this run did.")
