"""Whole commands, from start to exit, beside version 0.2 or chainladder-python.

python -m benchmarks.pipeline_scale [STUDY ...] [--claims N ...] [--history N] [--models A,B]

The studies are demo, first, quarter, what_if, segments, thousand, limit, months, stages and
backfill. Kernels are compiled before anything is timed. Run it in a git checkout. On a machine that
is not idle, only the CPU seconds and the memory mean much.
"""

import argparse
import compileall
import io
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial
from itertools import count
from pathlib import Path

import pandas as pd
import psutil

from benchmarks.harness import show
from benchmarks.large_extract import write_extract
from reserving_lib import Results
from reserving_lib.simulate import simulate

EARLIER, COMMIT = "0.2", "1359bf8"
ROOT = Path(__file__).resolve().parents[1]
STAGE = re.compile(r"Reading|Fitting|Blending|Scoring|Reporting")
PEER = """
import sys, chainladder, pandas
claims, payments = (pandas.read_csv(f"{sys.argv[1]}/{name}.csv") for name in ("claims", "payments"))
rows = payments.merge(claims[["claim_id", "accident_date", "line"]], on="claim_id")
paid = chainladder.Triangle(rows, "accident_date", "payment_date", "paid", "line", cumulative=False)
print(chainladder.MackChainladder().fit(paid.grain("OQDQ").incr_to_cum()).ibnr_.sum())
"""
LIBRARY = """
import sys
from reserving_lib import ChainLadder, Portfolio
files = {name: f"{sys.argv[1]}/{name}.csv" for name in ("claims", "payments")}
book = Portfolio(**files, settings={"valuation": {"segment": "line", "grain": "quarter"}})
print(ChainLadder().fit(book.snapshot()).forecast().reserves())
"""
SELECTION = '[[selection]]\non = 2024-12-31\nsegment = "motor"\nadd = 50000\nreason = "hail"\n'


@dataclass(frozen=True)
class Timed:
    stages: dict[str, float]  # seconds, by the first word of the progress line that began each
    megabytes: dict[str, float]  # the peak of all the command's processes together
    cpu: float  # seconds, of all those processes

    @property
    def seconds(self) -> float:
        return sum(self.stages.values())


def timed(words: list[object], folder: Path, path: str = "") -> Timed:
    seconds, peaks = defaultdict[str, float](float), defaultdict[str, float](float)
    stage, since, said = "Starting", time.perf_counter(), []
    environment, before = os.environ | {"PYTHONPATH": path}, _cpu_of_children()
    process = psutil.Popen(
        [sys.executable, *map(str, words)],
        cwd=folder,
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )

    def sample() -> None:
        while process.returncode is None:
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
    return Timed(dict(seconds), dict(peaks), _cpu_of_children() - before)


def _cpu_of_children() -> float:
    return os.times().children_user + os.times().children_system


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
        return self.python(*command)

    def python(self, *words: object) -> Timed:
        return timed([*words], self.folder, self._path)


class Studies:
    def __init__(self, folder: Path, asked: argparse.Namespace) -> None:
        self.folder, self.claims, self.history = folder, asked.claims, asked.history
        self.models = ("--models", asked.models) if asked.models else ()
        self.repeats, self.checkout = asked.repeats, asked.earlier

    @cached_property
    def ours(self) -> Release:
        release = Release(ROOT, self.folder / "ours")
        release("demo", "--history", 1, "--jobs", 1, *self.models)
        self.demo_files = release.home / "demo"
        return release

    @cached_property
    def earlier(self) -> Release:
        if (sources := self.checkout) is None:
            command, sources = ["git", "archive", COMMIT], self.folder / "sources"
            archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(sources, filter="data")
        release = Release(sources.resolve(), self.folder / "earlier")
        release("demo", "--history", 1, "--jobs", 1, *self.models)
        return release

    @property
    def both(self) -> dict[str, Release]:
        return {"now": self.ours, EARLIER: self.earlier}

    def _in_turn(self, commands: dict[str, Callable[[], Timed]]) -> dict[str, Timed]:
        """The median run of each, by CPU time."""
        rounds = [{name: run() for name, run in commands.items()} for _ in range(self.repeats)]
        return {name: _middle([each[name] for each in rounds]) for name in commands}

    def _history(self, default: int) -> tuple[str, int]:
        return "--history", default if self.history is None else self.history

    def _extract(self, name: str, claims: int, **shape: int) -> tuple[object, ...]:
        """The words of a default run on a new extract with case reserves."""
        (folder := self.folder / name).mkdir()
        write_extract(folder, claims, case_reserves=True, **shape)
        files = (folder / "claims.csv", "--payments", folder / "payments.csv")
        return "run", *files, "--segment", "line", "--features", "claim_type", *self.models

    def demo(self) -> None:
        words = ("demo", *self.models, *self._history(8))
        runs = self._in_turn({name: partial(each, *words) for name, each in self.both.items()})
        table = {name: _by_stage(run) for name, run in runs.items()}
        for name, release in self.both.items():
            fits = len(list(release.home.glob("results/*/*/*/record.json")))
            size = sum(path.stat().st_size for path in release.home.glob("results/*/*/*/*")) / 1e6
            table[name] |= {"fits": fits, "stored MB": size}
        _compare("The demo", table)

    def first(self) -> None:
        both, files = self.both, self.demo_files
        words = ("run", "--config", files / "reserving.toml", "--models", "chain_ladder")
        commands = {name: partial(each, *words, "--history", 0) for name, each in both.items()}
        for name, code in (("the library", LIBRARY), ("chainladder", PEER)):
            commands[name] = partial(self.ours.python, "-c", code, files)
        runs = self._in_turn(commands)
        for name in (*both, "the library"):
            pair = {each: _in_all(runs[each]) for each in (name, "chainladder")}
            _compare("A chain ladder on the demo's files, in a new process", pair)

    def quarter(self) -> None:
        scenario, files = simulate("demo", 0), self.folder / "quarter"
        for name, release in self.both.items():
            runs, home = defaultdict(list), None
            for is_next in (False, True) * self.repeats:
                day = date(2024, 12, 31) if is_next else date(2024, 9, 30)
                words = ("run", "--config", scenario.as_extracted(day).write(files), *self.models)
                more = () if is_next else self._history(8)
                runs[is_next].append(release(*words, *more, home=home if is_next else None))
                home = release.home
            pair = {"next quarter": _middle(runs[True]), "first run": _middle(runs[False])}
            _compare(f"The demo's book, {name}", {k: _by_stage(run) for k, run in pair.items()})

    def what_if(self) -> None:
        run, home = self.ours("demo", *self.models, *self._history(8)), self.ours.home
        config, tries = home / "demo" / "what_if.toml", []
        for number in range(self.repeats):
            selection = SELECTION.replace("50000", f"5000{number}")
            config.write_text((home / "demo" / "reserving.toml").read_text() + selection)
            words = ("run", "--config", config, "--what-if", "hail", *self._history(8))
            tries.append(self.ours(*words, *self.models, home=home))
        table = {"what-if": _in_all(_middle(tries)), "the run": _in_all(run)}
        _compare("A selection on the demo", table)

    def segments(self) -> None:
        claims = (self.claims or [20_000])[0]
        words = {n: self._extract(f"segments{n}", claims, segments=n) for n in (2, 150)}
        first = ("--extracted", "2024-09-30", *self._history(8))
        for name, release in self.both.items():
            runs = self._in_turn(
                {f"{n} segments": partial(release, *words[n], *first) for n in words}
            )
            table = {k: _by_stage(runs[k]) for k in reversed(runs)}
            _compare(f"{claims:,} claims, {name}", table)
            after = release(*words[150], "--extracted", "2024-12-31", home=release.home)
            pair = {"next quarter": _by_stage(after), "first run": table["150 segments"]}
            _compare(f"150 segments, {name}", pair)

    def thousand(self) -> None:
        """Version 0.2 is left out, since it takes 15 GB."""
        claims = (self.claims or [100_000])[0]
        words = self._extract("thousand", claims, segments=1000)
        _show_stages(f"{claims:,} claims", self.ours(*words, *self._history(0), "--jobs", 1))

    def limit(self) -> None:
        """The most segments that a run takes, by year."""
        claims = (self.claims or [100_000])[0]
        words = (*self._extract("limit", claims, segments=5000), "--grain", "year")
        _show_stages(f"{claims:,} claims", self.ours(*words, *self._history(0), "--jobs", 1))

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
            _show_stages(f"{claims:,} claims", run)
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
    return sorted(runs, key=lambda run: run.cpu)[len(runs) // 2]


def _in_all(run: Timed) -> dict[str, float]:
    return {"seconds": run.seconds, "CPU seconds": run.cpu, "peak MB": max(run.megabytes.values())}


def _by_stage(run: Timed) -> dict[str, float]:
    return run.stages | _in_all(run)


def _show_stages(title: str, run: Timed) -> None:
    table = pd.DataFrame({"seconds": run.stages, "peak MB": run.megabytes})
    table.loc["All"] = run.seconds, max(run.megabytes.values())
    show(f"{title}: {run.cpu:.0f} CPU seconds", table, 1)


def _compare(title: str, columns: dict[str, dict[str, float]]) -> None:
    table = pd.DataFrame(columns)
    show(title, table.assign(ratio=table.iloc[:, 0] / table.iloc[:, 1]), 2)


def main() -> None:
    studies = ("demo", "first", "quarter", "what_if", "segments", "thousand", "months")
    studies += ("limit", "stages", "backfill")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY")
    parser.add_argument("--claims", type=int, nargs="+", help="in place of a study's own sizes")
    parser.add_argument("--history", type=int, help="in place of a study's own")
    parser.add_argument("--models", help="in place of the default ones")
    parser.add_argument("--repeats", type=int, default=3, help="of which the median is shown")
    parser.add_argument("--earlier", type=Path, help=f"a checkout of {COMMIT}, to compile it once")
    asked = parser.parse_args()
    if unknown := set(asked.studies) - set(studies):
        parser.error(f"{', '.join(unknown)} is not among {', '.join(studies)}")
    with tempfile.TemporaryDirectory() as folder:
        bench = Studies(Path(folder), asked)
        for study in asked.studies or studies:
            getattr(bench, study)()


if __name__ == "__main__":
    main()
