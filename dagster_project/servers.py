"""Serves Dagster, with its daemon, and MLflow on loopback until interrupted."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import psutil

from dagster_project.instance import instance_folder
from dagster_project.tracking import own_address
from reserving_lib.domain.errors import InputError, RunError
from reserving_lib.warehouse.home import Home

HOST = "127.0.0.1"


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
    dagster = ["dagster", "dev", "-m", "dagster_project.definitions", "--log-level", "warning"]
    servers = {"Dagster": (port, "--port", dagster)}
    tracking = os.environ.get("MLFLOW_TRACKING_URI", "")
    if not tracking.startswith("http"):
        store = tracking or own_address(home)
        mlflow = ["mlflow", "server", "--backend-store-uri", store, "--workers", "1"]
        servers["MLflow"] = (mlflow_port, "--mlflow-port", mlflow)
        environment["RESERVING_MLFLOW_URL"] = f"http://{HOST}:{mlflow_port}"
    for number, flag, _ in servers.values():
        if _answers(number):
            raise InputError(f"Port {number} is in use. Choose another with {flag}.")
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
        starting = set(servers)
        while True:
            for name, process in processes.items():
                if process.poll() is not None:
                    raise RunError(f"{name} stopped: see {logs / name.lower()}.log.")
                family = {member for member in family if member.is_running()} | _tree(process)
                if name in starting and _answers(servers[name][0]):
                    starting.remove(name)
                    say(f"{name}: http://{HOST}:{servers[name][0]}")
            time.sleep(0.5)
    except KeyboardInterrupt:
        say("Stopping.")
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        _stop(family.union(*map(_tree, processes.values())))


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
