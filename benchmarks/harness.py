"""What the benchmarks share: the outside data, timing, memory and tables."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd


def outside(*parts: str) -> Path:
    """A path in the outside data: `RESERVING_SHARED`, else `shared` beside the checkout."""
    default = Path(__file__).resolve().parents[2] / "shared"
    path = Path(os.environ.get("RESERVING_SHARED", default)).joinpath(*parts)
    if not path.exists():
        sys.exit(f"{path} is missing: see docs/benchmarks/README.md for the outside data.")
    return path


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
