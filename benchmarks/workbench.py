"""How long a pick takes to give the new reserve, beside the demo's own run.

python -m benchmarks.workbench [--home DIR]: without a home, it first runs and times the demo.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

from dagster_project.environment import collect_garbage_seldom
from reserving_lib.warehouse.home import Home
from reserving_lib.workbench import overview, settings_file
from reserving_lib.workbench.choices import Choices
from reserving_lib.workbench.desk import Desk
from reserving_lib.workbench.development import Development
from reserving_lib.workbench.picks import Pick


def seconds(work: Callable[[], object]) -> float:
    begun = time.perf_counter()
    work()
    return time.perf_counter() - begun


def measure(home: Home, run: float | None) -> None:
    """Each kind of pick three times, each with the exhibits that the page then shows."""
    begun = time.perf_counter()
    desk = Desk(home, settings_file.find(home, print))
    table = overview.segments(desk)
    print(f"the overview of {len(table):,} segments: {time.perf_counter() - begun:.2f} s")
    segment = table["Segment"][0]
    print(f"opening the first segment: {seconds(lambda: desk.booked.warm(segment)):.2f} s")
    first = Development(desk, desk.shown(segment).book, "paid")
    kinds: dict[str, Callable[[Choices, int], Pick]] = {
        "a ratio left out": lambda c, n: c.toggled("paid", first.origin(n), 1, ""),
        "a typed factor": lambda c, n: c.factor("paid", 2, "", f"1.{5 + n}"),
        "diagonals": lambda c, n: c.count("paid", "diagonals", str(4 + n)),
        "a tail": lambda c, n: c.tail(f"1.0{1 + n}"),
        "a standing method": lambda c, n: c.weights(c.years[-1 - n :], {"chain_ladder": 1}, True),
        "a selection": lambda c, n: c.weights([c.years[-1 - n]], {"chain_ladder": 1}, False),
    }

    def pick(make: Callable[[Choices, int], Pick], count: int) -> None:
        desk.pick(desk.seen, make(desk.choices(segment), count))
        sheet = Development(desk, desk.shown(segment).book, "paid")
        _ = sheet.ratios, sheet.effect(), desk.booked.worths(desk.picks)
        _ = desk.booked.headline(desk.picks), desk.warnings()

    for name, make in kinds.items():
        times = [seconds(lambda n=n, make=make: pick(make, n)) for n in range(3)]
        share = f", {median(times) / run:.3f} of the run" if run else ""
        print(f"{name}: median {median(times):.2f} s, longest {max(times):.2f} s{share}")
        if name == "diagonals":
            print(
                f"  tried on the past: {seconds(lambda: desk.booked.trial(desk.picks[-1])):.1f} s"
            )
        desk.discard(desk.seen)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--home", type=Path, help="a finished home with payments; it is copied")
    given, run = parser.parse_args().home, None
    collect_garbage_seldom()
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "home")
        if given:
            shutil.copytree(given, path, ignore=shutil.ignore_patterns("settings_file.json"))
        else:
            demo = [sys.executable, "-m", "dagster_project.cli", "demo", "--home", str(path)]
            run = seconds(lambda: subprocess.run(demo, check=True, capture_output=True))
            print(f"the demo's run: {run:.1f} s")
        measure(Home.open(path), run)


if __name__ == "__main__":
    main()
