"""The whole pipeline at scale, its overhead per fit, and its gain from a second job.

python -m benchmarks.pipeline_scale [stages] [backfill]
"""

import multiprocessing
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import psutil

from benchmarks.harness import show
from benchmarks.large_extract import write_extract
from reserving_lib import Results
from reserving_lib.domain.settings import Settings
from reserving_lib.warehouse.home import Home

MODELS = "chain_ladder,hazard_cox,collective_glm"


class Stages:
    """Listens to a run, and samples the process's memory during each stage."""

    def __init__(self) -> None:
        self.rows: dict[tuple[str, str], float] = {}

    def note(self, message: str) -> None:
        pass

    warn = note

    @contextmanager
    def task(self, title: str, steps: int) -> Iterator[Callable[[], None]]:
        sizes, ended, begun = [], threading.Event(), time.perf_counter()

        def sample() -> None:
            while not ended.wait(0.05):
                sizes.append(psutil.Process().memory_info().rss / 2**20)

        threading.Thread(target=sample, daemon=True).start()
        yield lambda: None
        ended.set()
        self.rows["seconds", title] = time.perf_counter() - begun
        self.rows["peak MB", title] = max(sizes)


def run_at_size(folder: Path) -> dict[tuple[str, str], float]:
    from dagster_project import pipeline

    settings = Settings(
        claims={"files": [str(folder / "claims.csv")], "features": ["claim_type"]},
        payments={"files": [str(folder / "payments.csv")]},
        valuation={"segment": "line", "history": 1},
        models={"use": MODELS.split(",")},
    )
    listener = Stages()
    pipeline.run(Home.open(folder / "home", create=True), settings, listener)
    return listener.rows


def stages() -> None:
    columns = {}
    for claims in (100_000, 1_000_000, 10_000_000):
        with tempfile.TemporaryDirectory() as folder:
            write_extract(Path(folder), int(claims * 1.006))
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                columns[f"{claims:,} claims"] = pool.submit(run_at_size, Path(folder)).result()
    show(f"Two evaluation dates of {MODELS}", pd.DataFrame(columns).sort_index(), 1)


def reserving(*words: object) -> float:
    begun = time.perf_counter()
    command = [sys.executable, "-m", "dagster_project.cli", *map(str, words)]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - begun


def backfill() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_extract(folder, 100_000)
        files = (folder / "claims.csv", "--payments", folder / "payments.csv")
        shape = (
            "--segment",
            "line",
            "--features",
            "claim_type",
            "--history",
            39,
            "--models",
            MODELS,
        )
        reserving("run", *files, *shape, "--home", folder / "first")
        seconds = {}
        for jobs in (2, 1):
            home = shutil.copytree(folder / "first", folder / f"jobs{jobs}")
            span = ("backfill", "--from", "2015-03-31", "--to", "2024-12-31", "--home", home)
            seconds[f"{jobs} jobs"] = reserving(*span, "--force", "--jobs", jobs)
        seconds["unchanged rerun"] = reserving(*span)
        with Results(home) as results:
            fits = results.table("fits")
    figures = {
        "fits": len(fits),
        "seconds in fits": fits["seconds"].sum(),
        "all else, seconds a fit": (seconds["1 jobs"] - fits["seconds"].sum()) / len(fits),
        "speed of two jobs": seconds["1 jobs"] / seconds["2 jobs"],
    }
    title = f"A 40-quarter backfill of {MODELS} on 100,000 claims, start to exit"
    show(title, pd.Series(seconds | figures).to_frame("value"), 2)


if __name__ == "__main__":
    for study in sys.argv[1:] or ("stages", "backfill"):
        {"stages": stages, "backfill": backfill}[study]()
