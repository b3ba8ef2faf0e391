"""The home's own Dagster instance."""

import os
from pathlib import Path
from typing import Any

import dagster as dg
import yaml

from dagster_project.storage import plain_path
from reserving_lib.warehouse.atomic import new_folder, write_text
from reserving_lib.warehouse.home import Home

_EVENT_LOG = {
    "module": "dagster._core.storage.event_log",
    "class": "ConsolidatedSqliteEventLogStorage",
    "config": {"base_dir": {"env": "DAGSTER_HOME"}},  # so that the home can move
}
_SETTINGS: dict[str, Any] = {
    "telemetry": {"enabled": False},
    "nux": {"enabled": False},
    "compute_logs": {
        "module": "dagster._core.storage.noop_compute_log_manager",
        "class": "NoOpComputeLogManager",
    },
    "concurrency": {"runs": {"max_concurrent_runs": 1}},
    "run_launcher": {"module": "dagster_project.launcher", "class": "Launcher"},
    "run_monitoring": {"enabled": True, "poll_interval_seconds": 15},
}
_SET_HERE: set[str] = set()


def instance_folder(home: Home) -> Path:
    """Made whole or not at all, by one process: a half-made instance is broken for good."""
    target = plain_path(home.path) / "dagster"
    with home.lock("dagster"):
        if target.is_dir():
            _update_settings(home, target / "dagster.yaml")
            return target
        with new_folder(target) as folder:
            _update_settings(home, folder / "dagster.yaml")
            with _instance_in(folder) as instance:
                instance.get_runs(limit=1)
                instance.all_asset_keys()
                instance.all_instigator_state()
    return target


def _update_settings(home: Home, path: Path) -> None:
    """Add what the file lacks and replace what format 1 wrote. A user's own choices stay."""
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    old = yaml.safe_load(text) or {}
    new = _SETTINGS | ({} if "storage" in old else {"event_log_storage": _EVENT_LOG}) | old
    if new.get("event_log_storage", {}).get("module") == "dagster_project.storage":
        new |= {"event_log_storage": _EVENT_LOG, "concurrency": _SETTINGS["concurrency"]}
    if "run_coordinator" in old or "run_queue" in old:  # they exclude `concurrency`
        new = {key: value for key, value in new.items() if key != "concurrency" or key in old}
    if new != old:
        home.mark_format()
        if text:
            write_text(path.with_suffix(".yaml.before"), text)
        write_text(path, yaml.safe_dump(new, sort_keys=False))


def open_instance(home: Home) -> dg.DagsterInstance:
    return _instance_in(instance_folder(home))


def _instance_in(folder: Path) -> dg.DagsterInstance:
    """Its settings name the folder by `DAGSTER_HOME`. One that the user has set is put back."""
    theirs = os.environ.get("DAGSTER_HOME")
    os.environ["DAGSTER_HOME"] = str(folder)
    try:
        return dg.DagsterInstance.from_config(str(folder))
    finally:
        if theirs is None or theirs in _SET_HERE:
            _SET_HERE.add(str(folder))
        else:
            os.environ["DAGSTER_HOME"] = theirs
