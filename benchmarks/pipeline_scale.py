"""Whole commands, from start to exit, beside the first release or chainladder-python.

python -m benchmarks.pipeline_scale [STUDY ...] [--claims N ...] [--history N] [--models A,B]

The studies are demo, first, what_if, segments, months, stages and backfill. Kernels are compiled
before anything is timed. Run it in a git checkout, on an idle machine.
"""

import argparse
import compileall
import io
import os
import re
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path

import pandas as pd
import psutil

from benchmarks.harness import show
from benchmarks.large_extract import write_extract
from reserving_lib import Results

FIRST_RELEASE = "32e45f8"
ROOT = Path(__file__).resolve().parents[1]
STAGE = re.compile(r"Reading|Fitting|Blending|Scoring|Reporting")
PEER = """
import sys, chainladder, pandas
claims, payments = (pandas.read_csv(f"{sys.argv[1]}/{name}.csv") for name in ("claims", "payments"))
rows = payments.merge(claims[["claim_id", "accident_date", "line"]], on="claim_id")
paid = chainladder.Triangle(rows, "accident_date", "payment_date", "paid", "line", cumulative=False)
print(chainladder.MackChainladder().fit(paid.grain("OQDQ").incr_to_cum()).ibnr_.sum())
"""
SELECTION = '[[selection]]\non = 2024-12-31\nsegment = "motor"\nadd = 50000\nreason = "hail"\n'


@dataclass(frozen=True)
class Timed:
    stages: dict[str, float]  # seconds, by the first word of the progress line that began each
    megabytes: dict[str, float]  # the peak of all the command's processes together

    @property
    def seconds(self) -> float:
        return sum(self.stages.values())


def timed(words: list[object], folder: Path, path: str = "") -> Timed:
    seconds, peaks = defaultdict[str, float](float), defaultdict[str, float](float)
    stage, since, said = "Starting", time.perf_counter(), []
    environment = os.environ | {"PYTHONPATH": path}
    process = psutil.Popen(
        [sys.executable, *map(str, words)],
        cwd=folder,
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )

    def sample() -> None:
        """Not for the demo, which it would slow only where both cores are busy."""
        while process.returncode is None and "demo" not in words:
            with suppress(psutil.Error):
                size = sum(p.memory_info().rss for p in (process, *process.children(True)))
                peaks[stage] = max(peaks[stage], size / 2**20)
            time.sleep(0.25)

    threading.Thread(target=sample, daemon=True).start()
    for line in process.stderr:
        said.append(line)
        if found := STAGE.match(line):
            seconds[stage] += time.perf_counter() - since
            stage, since = found[0], time.perf_counter()
    if process.wait():
        sys.exit("".join(said))
    seconds[stage] += time.perf_counter() - since
    return Timed(dict(seconds), dict(peaks))


class Release:
    """A tree of the sources, and commands run from it, each by default in a new home."""

    def __init__(self, sources: Path, folder: Path) -> None:
        self.folder, self._homes = folder, count()
        for package in ("reserving_lib", "dagster_project"):
            compileall.compile_dir(sources / package, quiet=1)  # as pip does
        (folder / "path").mkdir(parents=True)
        (folder / "path" / "reserving_sql").symlink_to(sources / "sql", target_is_directory=True)
        self._path = os.pathsep.join(map(str, (sources, folder / "path")))

    def __call__(self, *words: object, home: Path | None = None) -> Timed:
        self.home = home or self.folder / f"home{next(self._homes)}"
        command = ["-m", "dagster_project.cli", *words, "--home", self.home]
        return timed(command, self.folder, self._path)


class Studies:
    def __init__(self, folder: Path, asked: argparse.Namespace) -> None:
        self.folder, self.claims, self.history = folder, asked.claims, asked.history
        self.models = ("--models", asked.models) if asked.models else ()

    @cached_property
    def ours(self) -> Release:
        release = Release(ROOT, self.folder / "ours")
        release("demo", "--history", 1, "--jobs", 1, *self.models)
        self.demo_files = release.home / "demo"
        return release

    @cached_property
    def our_demo(self) -> tuple[Timed, Path]:
        return self.ours("demo", *self.models, *self._history(8)), self.ours.home

    def _history(self, default: int) -> tuple[str, int]:
        return "--history", default if self.history is None else self.history

    def _extract(self, name: str, claims: int, **shape: int) -> tuple[object, ...]:
        """The words of a default run on a new extract with case reserves."""
        (folder := self.folder / name).mkdir()
        write_extract(folder, claims, case_reserves=True, **shape)
        files = (folder / "claims.csv", "--payments", folder / "payments.csv")
        return "run", *files, "--segment", "line", "--features", "claim_type", *self.models

    def demo(self) -> None:
        command = ["git", "archive", FIRST_RELEASE]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(self.folder / "sources", filter="data")
        first = Release(self.folder / "sources", self.folder / "first")
        first("demo", "--history", 0, *self.models)
        words, ours, theirs = ("demo", *self.models, *self._history(8)), [self.our_demo[0]], []
        for again in (True, True, False):
            theirs.append(first(*words))
            ours += [self.ours(*words)] if again else []
        print(
            "Seconds, in turn:",
            *(f"{a.seconds:.1f}, {b.seconds:.1f};" for a, b in zip(ours, theirs, strict=True)),
        )
        runs = {
            "now": (_middle(ours), self.ours.home),
            FIRST_RELEASE: (_middle(theirs), first.home),
        }
        table = {}
        for name, (run, home) in runs.items():
            fits = len(list(home.glob("results/*/*/*/record.json")))
            size = sum(path.stat().st_size for path in home.glob("results/*/*/*/*")) / 1e6
            table[name] = {
                "seconds": run.seconds,
                "fits": fits,
                "MB": size,
                "MB a fit": size / fits,
            }
        _compare("The demo, the median of three, and its stored results", table)
        show("Seconds by stage, now", pd.Series(runs["now"][0].stages).to_frame("seconds"), 1)

    def first(self) -> None:
        ours, times = self.ours, defaultdict(list)
        words = ("--config", self.demo_files / "reserving.toml", "--models", "chain_ladder")
        for _ in range(5):
            times["ours"].append(ours("run", *words, "--history", 0).seconds)
            times["chainladder"].append(timed(["-c", PEER, self.demo_files], self.folder).seconds)
        medians = {name: {"seconds": statistics.median(each)} for name, each in times.items()}
        _compare("A chain ladder on the demo's files, in a new home: the median of five", medians)

    def what_if(self) -> None:
        run, home = self.our_demo
        config, seconds = home / "demo" / "what_if.toml", []
        for number in range(3):
            selection = SELECTION.replace("50000", f"5000{number}")
            config.write_text((home / "demo" / "reserving.toml").read_text() + selection)
            words = ("run", "--config", config, "--what-if", "hail", *self._history(8))
            seconds.append(self.ours(*words, *self.models, home=home).seconds)
        table = {"what-if": statistics.median(seconds), "the run": run.seconds}
        _compare("A selection on the demo", {name: {"seconds": s} for name, s in table.items()})

    def segments(self) -> None:
        claims, runs = (self.claims or [20_000])[0], defaultdict(list)
        words = {n: self._extract(f"segments{n}", claims, segments=n) for n in (150, 2)}
        for number in [*words] * 3:
            runs[f"{number} segments"].append(self.ours(*words[number], *self._history(0)))
        table = {name: _by_stage(_middle(each)) for name, each in runs.items()}
        _compare(f"The same {claims:,} claims: the median of three", table)

    def months(self) -> None:
        claims = (self.claims or [10_000])[0]
        words = (*self._extract("months", claims, years=30), *self._history(0))
        table = {g: _by_stage(self.ours(*words, "--grain", g)) for g in ("month", "quarter")}
        _compare(f"{claims:,} claims over 30 years", table)

    def stages(self) -> None:
        for claims in self.claims or (100_000, 1_000_000, 10_000_000):
            words = self._extract("stages", int(claims * 1.006))
            run = self.ours(*words, *self._history(1))
            with Results(self.ours.home) as results:
                fits = results.table("fits").groupby("model")[["seconds"]].sum()
            table = pd.DataFrame({"seconds": run.stages, "peak MB": run.megabytes})
            table.loc["All"] = run.seconds, max(run.megabytes.values())
            show(f"{claims:,} claims", table, 1)
            show("Of which in each model", fits.sort_values("seconds", ascending=False), 1)
            for folder in (self.folder / "stages", self.ours.home):
                shutil.rmtree(folder)

    def backfill(self) -> None:
        models = self.models or ("--models", "chain_ladder,hazard_cox,collective_glm")
        words = self._extract("backfill", (self.claims or [100_000])[0])
        self.ours(*words, *models, *self._history(39))
        span, home = ("backfill", "--from", "2015-03-31", "--to", "2024-12-31"), self.ours.home
        table = {
            f"{jobs} jobs": _by_stage(self.ours(*span, "--force", "--jobs", jobs, home=home))
            for jobs in (1, 2)
        }
        _compare(f"A backfill of 40 quarters of {models[1]}", table)
        print(f"An unchanged rerun: {self.ours(*span, home=home).seconds:.1f} s")


def _middle(runs: list[Timed]) -> Timed:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def _by_stage(run: Timed) -> dict[str, float]:
    return run.stages | {"seconds": run.seconds, "peak MB": max(run.megabytes.values())}


def _compare(title: str, columns: dict[str, dict[str, float]]) -> None:
    table = pd.DataFrame(columns)
    show(title, table.assign(ratio=table.iloc[:, 0] / table.iloc[:, 1]), 2)


def main() -> None:
    studies = ("demo", "first", "what_if", "segments", "months", "stages", "backfill")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY")
    parser.add_argument("--claims", type=int, nargs="+", help="in place of a study's own sizes")
    parser.add_argument("--history", type=int, help="in place of a study's own")
    parser.add_argument("--models", help="in place of the default ones")
    asked = parser.parse_args()
    if unknown := set(asked.studies) - set(studies):
        parser.error(f"{', '.join(unknown)} is not among {', '.join(studies)}")
    with tempfile.TemporaryDirectory() as folder:
        bench = Studies(Path(folder), asked)
        for study in asked.studies or studies:
            getattr(bench, study)()


if __name__ == "__main__":
    main()
