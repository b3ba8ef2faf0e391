"""Finds the runs whose process has died, which Dagster's default launcher cannot."""

import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg
import psutil

from dagster_project.instance import is_own
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.warehouse.home import Home

Launcher = dg.DefaultRunLauncher  # a home of format 2 names it in its dagster.yaml

_PROCESS, _PLACE = "reserving/process", "reserving/place"
_SECONDS_TO_SIGN = 60


def signature(home: Home, run_id: str) -> dict[str, str]:
    """The tags that make a run this process's, on this host and for this home.

    They name the run, since a retry inherits them.
    """
    process = psutil.Process()
    return {_PROCESS: f"{run_id} {process.pid} {_start(process):.0f}", _PLACE: _place(home)}


@contextmanager
def signed(instance: dg.DagsterInstance, home: Home, run_id: str) -> Iterator[None]:
    """Only meanwhile: under a team's executor each step has a process, which the run outlives."""
    instance.add_run_tags(run_id, signature(home, run_id))
    try:
        yield
    finally:
        instance.add_run_tags(run_id, {_PROCESS: "none"})


def _place(home: Home) -> str:
    return f"{socket.gethostname()} {fingerprint(str(home.path.resolve()))}"


def _start(process: psutil.Process) -> float:
    """Process numbers are used again, so the start goes with it: since boot, as clocks are set."""
    return process.create_time() - psutil.boot_time()


def fail_dead_runs(instance: dg.DagsterInstance, home: Home) -> list[str]:
    """Only this home's, on this host. In its own store the home may have moved, and the host may
    have another name. Returns their ids."""
    unfinished = [dg.DagsterRunStatus.NOT_STARTED, dg.DagsterRunStatus.STARTED]
    here = {} if is_own(instance, home) else {_PLACE: _place(home)}
    records = instance.get_run_records(dg.RunsFilter(statuses=unfinished, tags=here))
    dead = [record.dagster_run for record in records if _is_dead(record)]
    failed = []
    for run in dead:
        now = instance.get_run_by_id(run.run_id)  # its process may just have ended in good order
        if now and not now.is_finished:
            instance.report_run_failed(now, "The process ended before this run did.")
            failed.append(run.run_id)
    return failed


def _is_dead(record: dg.RunRecord) -> bool:
    run = record.dagster_run
    named, *process = run.tags.get(_PROCESS, "unsigned").split()
    if named != run.run_id:
        # It died before it could sign, or is of an earlier release.
        is_ours = "dagster_project.definitions" in str(run.job_code_origin) or any(
            name.endswith("reserving_process") for name in run.tags
        )
        waited = time.time() - record.update_timestamp.timestamp()
        return is_ours and waited > _SECONDS_TO_SIGN
    number, start = map(int, process)
    try:
        found = psutil.Process(number)
        return found.status() == psutil.STATUS_ZOMBIE or abs(_start(found) - start) > 5
    except psutil.Error:
        return True
