"""The home's own Dagster instance."""

import os
from pathlib import Path
from typing import Any

import dagster as dg
import yaml

from dagster_project.storage import plain_path
from reserving_lib.warehouse.atomic import new_folder, write_text
from reserving_lib.warehouse.home import Home

_SETTINGS: dict[str, Any] = {
    "telemetry": {"enabled": False},
    "nux": {"enabled": False},
    # By default Dagster would divert a command's own output into a file.
    "compute_logs": {"module": "dagster_project.storage", "class": "NoLogs"},
    "concurrency": {"runs": {"max_concurrent_runs": 1}},
    "run_monitoring": {"enabled": True, "poll_interval_seconds": 15},
}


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
                instance.get_run_records(limit=1)
                instance.get_asset_keys()
                instance.all_instigator_state()
    return target


def _update_settings(home: Home, path: Path) -> None:
    """Add what the file lacks and replace what format 1 wrote. A user's own choices stay."""
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    old = yaml.safe_load(text) or {}
    new = _SETTINGS | old
    if "event_log_storage" in old and "run_monitoring" not in old:
        new["concurrency"] = _SETTINGS["concurrency"]
    if "storage" in old:  # the event log that an earlier release named would clash
        new.pop("event_log_storage", None)
    if "run_coordinator" in old or "run_queue" in old:  # they exclude `concurrency`
        new = {key: value for key, value in new.items() if key != "concurrency" or key in old}
    if new != old:
        home.mark_format()
        if text:
            write_text(path.with_suffix(".yaml.before"), text)
        write_text(path, yaml.safe_dump(new, sort_keys=False))


def open_instance(home: Home) -> dg.DagsterInstance:
    return _instance_in(instance_folder(home))


def is_shared(home: Home) -> bool:
    """Whether its settings name a storage, which others may then use too."""
    path = home.path / "dagster" / "dagster.yaml"
    settings = yaml.safe_load(path.read_text(encoding="utf-8")) if path.exists() else None
    return not {"storage", "run_storage"}.isdisjoint(settings or ())


def is_own(instance: dg.DagsterInstance, home: Home) -> bool:
    folder = Path(instance.root_directory).resolve()
    return folder == (home.path / "dagster").resolve() and not is_shared(home)


def _instance_in(folder: Path) -> dg.DagsterInstance:
    """A home of format 1 or 2 names its event log's folder by `DAGSTER_HOME`, as it is opened."""
    theirs = os.environ.get("DAGSTER_HOME")
    os.environ["DAGSTER_HOME"] = str(folder)
    try:
        return dg.DagsterInstance.from_config(str(folder))
    finally:
        del os.environ["DAGSTER_HOME"]
        os.environ.update({} if theirs is None else {"DAGSTER_HOME": theirs})
