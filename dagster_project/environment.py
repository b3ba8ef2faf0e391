"""What must be set before any dependency is imported."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

# Claims data stay on the machine.
NO_TELEMETRY = {
    "DAGSTER_DISABLE_TELEMETRY": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "DO_NOT_TRACK": "true",
}
_DEFAULTS = {
    # A tracking server that is down must not hold up the reserves for minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    # The gateway relays to language models elsewhere, for MLflow's Assistant among others.
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    # Processes use the cores. Threads that wait must sleep, or they spin against each other.
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OMP_WAIT_POLICY": "PASSIVE",
    "KMP_BLOCKTIME": "0",
    # A worker that has read a snapshot has grown, which loky would take for a leak.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",
}


def stop_telemetry() -> None:
    os.environ.update(NO_TELEMETRY)


def set_defaults() -> list[str]:
    """For a process that is our own. Returns the variables that were not yet set."""
    added = {name: value for name, value in _DEFAULTS.items() if name not in os.environ}
    os.environ.update(added)
    return [*added]


@contextmanager
def defaults_meanwhile() -> Iterator[None]:
    """In a team's process, whose own work must keep its threads and MLflow's retries."""
    added = set_defaults()
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


def collect_garbage_seldom() -> None:
    """The libraries leave millions of lasting objects, which each collection would walk through."""
    gc.set_threshold(100_000, 20, 100)
