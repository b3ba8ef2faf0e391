"""What must be set before any dependency is imported."""

import gc
import os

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


def prepare() -> None:
    os.environ.update(NO_TELEMETRY)
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)


def collect_garbage_seldom() -> None:
    """The libraries leave millions of lasting objects, which each collection would walk through."""
    gc.set_threshold(100_000, 20, 100)
