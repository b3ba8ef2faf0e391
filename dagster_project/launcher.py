"""Lets Dagster's run monitoring see that a run's process has died. Its default launcher cannot.

Stored homes name `Launcher` in their dagster.yaml, so it must keep its place and name.
"""

import socket
import time

import dagster as dg
import psutil
from dagster._core.launcher import CheckRunHealthResult, WorkerStatus

from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.warehouse.home import Home

_PROCESS = ".dagster/reserving_process"  # the prefix hides it, and keeps it from a retry
_PLACE = ".dagster/reserving_place"
_SECONDS_TO_SIGN = 60


def signature(home: Home) -> dict[str, str]:
    """The tags that make a run this process's, on this host and for this home."""
    process = psutil.Process()
    place = f"{socket.gethostname()} {fingerprint(str(home.path.resolve()))}"
    return {_PROCESS: f"{process.pid} {_start(process):.0f}", _PLACE: place}


def is_shared(instance: dg.DagsterInstance) -> bool:
    """SQLite serves one machine, whose name may change, and a home that may move."""
    return "Sqlite" not in type(instance.run_storage).__name__


def _start(process: psutil.Process) -> float:
    """Process numbers are used again, so the start goes with it: since boot, as clocks are set."""
    return process.create_time() - psutil.boot_time()


def is_dead(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    """Never true of another location's run, or of one on another host."""
    if _PROCESS not in run.tags:
        record = instance.get_run_record_by_id(run.run_id)
        waited = time.time() - record.update_timestamp.timestamp() if record else 0
        return (
            "dagster_project.definitions" in str(run.job_code_origin) and waited > _SECONDS_TO_SIGN
        )
    if is_shared(instance) and run.tags.get(_PLACE, "").partition(" ")[0] != socket.gethostname():
        return False
    number, start = map(int, run.tags[_PROCESS].split())
    try:
        process = psutil.Process(number)
        return process.status() == psutil.STATUS_ZOMBIE or abs(_start(process) - start) > 5
    except psutil.Error:
        return True


def fail_dead_runs(instance: dg.DagsterInstance, home: Home) -> None:
    """Run monitoring needs Dagster's daemon, which a command cannot count on."""
    unfinished = [dg.DagsterRunStatus.NOT_STARTED, dg.DagsterRunStatus.STARTED]
    for run in instance.get_runs(dg.RunsFilter(statuses=unfinished)):
        is_ours = not is_shared(instance) or run.tags.get(_PLACE) == signature(home)[_PLACE]
        if is_ours and is_dead(instance, run):
            instance.report_run_failed(run, "The process ended before this run did.")


class Launcher(dg.DefaultRunLauncher):
    @property
    def supports_check_run_worker_health(self) -> bool:
        return True

    def check_run_worker_health(self, run: dg.DagsterRun) -> CheckRunHealthResult:
        if is_dead(self._instance, run):
            return CheckRunHealthResult(WorkerStatus.NOT_FOUND, "Its process has ended.")
        return CheckRunHealthResult(WorkerStatus.RUNNING)
