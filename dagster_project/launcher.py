"""Lets Dagster's run monitoring see that a run's process has died. Its default launcher cannot.

Stored homes name `Launcher` in their dagster.yaml, so it must keep its place and name.
"""

import time

import dagster as dg
import psutil
from dagster._core.launcher import CheckRunHealthResult, WorkerStatus

_PROCESS = ".dagster/reserving_process"  # the prefix hides it, and keeps it from a retry
_SECONDS_TO_SIGN = 60


def sign(instance: dg.DagsterInstance, run: dg.DagsterRun) -> None:
    process = psutil.Process()
    instance.add_run_tags(run.run_id, {_PROCESS: f"{process.pid} {_start(process):.0f}"})


def _start(process: psutil.Process) -> float:
    """Process numbers are used again, so the start goes with it: since boot, as clocks are set."""
    return process.create_time() - psutil.boot_time()


def is_dead(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    if _PROCESS not in run.tags:
        record = instance.get_run_record_by_id(run.run_id)
        return (
            record is None or time.time() - record.update_timestamp.timestamp() > _SECONDS_TO_SIGN
        )
    number, start = map(int, run.tags[_PROCESS].split())
    try:
        process = psutil.Process(number)
        return process.status() == psutil.STATUS_ZOMBIE or abs(_start(process) - start) > 5
    except psutil.Error:
        return True


def fail_dead_runs(instance: dg.DagsterInstance) -> None:
    """Run monitoring needs Dagster's daemon, which a command cannot count on."""
    unfinished = [dg.DagsterRunStatus.NOT_STARTED, dg.DagsterRunStatus.STARTED]
    for run in instance.get_runs(dg.RunsFilter(statuses=unfinished)):
        if is_dead(instance, run):
            instance.report_run_failed(run, "The process ended before this run did.")


class Launcher(dg.DefaultRunLauncher):
    @property
    def supports_check_run_worker_health(self) -> bool:
        return True

    def check_run_worker_health(self, run: dg.DagsterRun) -> CheckRunHealthResult:
        if is_dead(self._instance, run):
            return CheckRunHealthResult(WorkerStatus.NOT_FOUND, "Its process has ended.")
        return CheckRunHealthResult(WorkerStatus.RUNNING)
