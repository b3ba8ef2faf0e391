"""Serves Dagster, with its daemon, and MLflow on loopback until interrupted."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from threading import Thread

import psutil

from dagster_project.graph import Graph
from dagster_project.instance import instance_folder
from dagster_project.links import relink
from dagster_project.mlflow_store import own_address, served_at
from reserving_lib.domain.errors import InputError, RunError
from reserving_lib.runs.rolling import standing_plan
from reserving_lib.warehouse.home import Home

HOST = "127.0.0.1"
_MODULE = "dagster_project.definitions"


def serve(
    home: Home, port: int, mlflow_port: int, automation: list[str], say: Callable[[str], None]
) -> None:
    environment = os.environ | {
        "RESERVING_HOME": str(home.path),
        "DAGSTER_HOME": str(instance_folder(home)),
        "RESERVING_AUTOMATION": ",".join(automation),
        # A schedule tick reads the extract, which can take minutes.
        "DAGSTER_GRPC_TIMEOUT_SECONDS": os.environ.get("DAGSTER_GRPC_TIMEOUT_SECONDS", "1800"),
    }
    dagster = ["dagster", "dev", "-m", _MODULE, "--log-level", "warning"]
    servers = {"Dagster": (port, "--port", dagster)}
    tracking = os.environ.get("MLFLOW_TRACKING_URI", "")
    if not tracking.startswith("http"):
        store = tracking or own_address(home)
        mlflow = ["mlflow", "server", "--backend-store-uri", store, "--workers", "1"]
        servers["MLflow"] = (mlflow_port, "--mlflow-port", mlflow)
    for number, flag, _ in servers.values():
        if _answers(number):
            raise InputError(f"Port {number} is in use. Choose another with {flag}.")
    if "MLflow" in servers:
        served_at(home, f"http://{HOST}:{mlflow_port}")
    if graph := _shape(home, None)[1]:
        Thread(target=relink, args=(home, graph), daemon=True).start()  # it waits for any run
    logs = home.path / "logs"
    logs.mkdir(exist_ok=True)
    for stop in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        signal.signal(stop, signal.default_int_handler)
    processes: dict[str, psutil.Popen] = {}
    family: set[psutil.Process] = set()
    try:
        for name, (number, _, command) in servers.items():
            with (logs / f"{name.lower()}.log").open("w") as log:
                processes[name] = psutil.Popen(
                    [sys.executable, "-m", *command, "--host", HOST, "--port", str(number)],
                    env=environment,
                    cwd=logs,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                )
        say(f"Starting. Logs are in {logs}. Stop with Ctrl-C.")
        starting, loaded = set(servers), _shape(home, None)
        while True:
            for name, process in list(processes.items()):
                if process.poll() is not None:
                    stopped = f"{name} stopped: see {logs / name.lower()}.log."
                    if name == "Dagster":
                        raise RunError(stopped)
                    say(f"Warning: {stopped} Dagster goes on, and runs are still logged.")
                    del processes[name]
                family = {member for member in family if member.is_running()} | _tree(process)
                if name in starting and _answers(servers[name][0]):
                    starting.remove(name)
                    say(f"{name}: http://{HOST}:{servers[name][0]}")
            now = _shape(home, loaded)
            if now[1] == loaded[1] or ("Dagster" not in starting and _reload(port)):
                loaded = now
            time.sleep(0.5)
    except KeyboardInterrupt:
        say("Stopping.")
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        _stop(family.union(*map(_tree, processes.values())))


_Shape = tuple[object, Graph | None]


def _shape(home: Home, known: _Shape | None) -> _Shape:
    """The asset graph, worked out again when the day or the publication has changed."""
    stamps = home.trail.stamps()
    stamp = stamps and (stamps[-1], date.today())
    if known and known[0] == stamp:
        return known
    return stamp, Graph.of(home, standing_plan(home)) if stamp else None


def _reload(port: int) -> bool:
    """Have Dagster load the definitions again, for other models, dates or settings."""
    from dagster_graphql import DagsterGraphQLClient, DagsterGraphQLClientError

    with suppress(DagsterGraphQLClientError):
        DagsterGraphQLClient(HOST, port).reload_repository_location(_MODULE)
        return True
    return False


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _tree(process: psutil.Process) -> set[psutil.Process]:
    try:
        return {process, *process.children(recursive=True)}
    except psutil.NoSuchProcess:
        return set()


def _stop(processes: set[psutil.Process]) -> None:
    for action in (psutil.Process.terminate, psutil.Process.kill):
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                action(process)
        processes = set(psutil.wait_procs(processes, timeout=8)[1])
