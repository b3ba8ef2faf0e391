"""What the benchmarks share: the outside data, timing, memory and tables."""

import os
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from reserving_lib import Forecast, Skip, Snapshot


def outside(*parts: str) -> Path:
    """A path in the outside data: `RESERVING_SHARED`, else `shared` beside the checkout."""
    default = Path(__file__).resolve().parents[2] / "shared"
    path = Path(os.environ.get("RESERVING_SHARED", default)).joinpath(*parts)
    if not path.exists():
        sys.exit(f"{path} is missing: see docs/benchmarks/README.md for the outside data.")
    return path


def cached_forecast(
    path: Path | None, snapshot: Snapshot, make: Callable[[], Forecast]
) -> Forecast | None:
    """A forecast without its tables, kept at `path` if one is given; None for a skipped model."""
    forecast = None
    if path and path.exists():
        forecast = pickle.loads(path.read_bytes())
    else:
        with suppress(Skip):
            forecast = replace(make(), tables={}, snapshot=None)
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps(forecast))
    return forecast and replace(forecast, snapshot=snapshot)


def cpu_seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """The least CPU time of several runs, so that compilation and other load do not count."""
    times = []
    for _ in range(repeats):
        begun = time.process_time()
        work()
        times.append(time.process_time() - begun)
    return min(times)


def peak_megabytes() -> float:
    """This process's peak resident memory. Linux only."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)
