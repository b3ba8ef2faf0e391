"""What comparing extracts adds to the intake, and what the hashes add to the demo, in CPU time.

python -m benchmarks.cost_of_checks comparison | hashes
"""

import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from unittest.mock import patch

import pandas as pd

from benchmarks.harness import show
from benchmarks.large_extract import write_extract
from reserving_lib.domain.queries import connect, literal
from reserving_lib.domain.settings import Settings
from reserving_lib.intake import comparison as comparing
from reserving_lib.warehouse import versions
from reserving_lib.warehouse.extract_changes import compared
from reserving_lib.warehouse.home import Home

CLAIMS = 1_005_000  # before those reported too late are dropped
_SOME = "WHERE hash(claim_id) % 1000 > 0"
_RENUMBERED = "SELECT * REPLACE ('N' || claim_id AS claim_id) FROM {}"
# The queries that make each delivery's claims and payments from the whole book's.
_LAST = "FROM {} WHERE report_date <= '2024-09-30'", "FROM {} WHERE payment_date <= '2024-09-30'"
_NEXT = {
    "a new quarter": ("FROM {}", "FROM {}"),
    "and 1% of claims corrected, 0.1% removed": (
        f"FROM {{}} {_SOME}",
        f"SELECT * REPLACE (paid + (hash(claim_id) % 100 = 1)::INTEGER AS paid) FROM {{}} {_SOME}",
    ),
    "and every claim renumbered": (_RENUMBERED, _RENUMBERED),
}


def comparison(repeats: int = 3) -> None:
    rows = []
    for reserves in (True, False):
        with tempfile.TemporaryDirectory() as name:
            write_extract(folder := Path(name), CLAIMS, case_reserves=reserves)
            last = _delivery(folder, "last", _LAST)
            later = {case: _delivery(folder, str(at), _NEXT[case]) for at, case in enumerate(_NEXT)}
            for _ in range(repeats):
                with tempfile.TemporaryDirectory() as place:
                    home = Home.open(place, create=True)
                    old = versions.ingest(home, versions.find_extract(last), last).version
                    for case, settings in later.items():
                        times = _timed_delivery(home, old, last, settings)
                        rows.append({"case reserves": reserves, "delivery": case} | times)
    table = pd.DataFrame(rows).groupby(["case reserves", "delivery"], sort=False).median()
    show(f"A million claims: CPU seconds, the median of {repeats}", table, 2)


def _delivery(folder: Path, name: str, queries: tuple[str, str]) -> Settings:
    files = {kind: folder / f"{kind} {name}.csv" for kind in ("claims", "payments")}
    with connect() as connection:
        for (kind, path), query in zip(files.items(), queries, strict=True):
            rows = query.format(literal(folder / f"{kind}.csv"))
            connection.execute(f"COPY ({rows}) TO {literal(path)}")
    sources = {kind: {"files": [str(path)]} for kind, path in files.items()}
    return Settings(**sources, valuation={"segment": "line"})


def _timed_delivery(home: Home, old: str, last: Settings, settings: Settings) -> dict[str, float]:
    """The totals that intake stores for the comparison count as the comparison's."""
    totals = []

    def store(*arguments: object) -> None:
        totals.append(_cpu(lambda: comparing.store_claim_totals(*arguments)))

    def read() -> str:
        return versions.ingest(home, versions.find_extract(settings), settings).version

    with patch.object(versions, "store_claim_totals", store):
        intake = _cpu(read) - totals[0]
    added = totals[0] + _cpu(lambda: compared(home, old, last, read(), settings))
    return {"intake": intake, "comparison": added, "ratio": added / intake}


def _cpu(work: Callable[[], object]) -> float:
    begun = time.process_time()
    work()
    return time.process_time() - begun


def hashes() -> None:
    """The machine's speed drifts by more than this costs, so it is sampled within each run."""
    from dagster_project.cli import app

    table = {}
    with tempfile.TemporaryDirectory() as folder:
        demo = ["demo", "--jobs", "1", "--home"]
        app([*demo, f"{folder}/compiled", "--history", "0"], standalone_mode=False)
        for turn in range(3):
            with _sampled() as seconds:
                app([*demo, f"{folder}/{turn}"], standalone_mode=False)
            ratio = seconds["hashes"] / seconds["the rest"]
            table[turn] = {**seconds, "ratio": ratio}
    show("The demo in one process: CPU seconds", pd.DataFrame(table).T)


@contextmanager
def _sampled() -> Iterator[Counter[str]]:
    """All the time spent under the modules that take, keep and check hashes, and the rest."""
    seconds, last = Counter[str](), [time.process_time()]
    ours = ("warehouse/hashes.py", "warehouse/verification.py", "runs/repair.py")

    def sample(_: int, frame: FrameType | None) -> None:
        while frame and not frame.f_code.co_filename.endswith(ours):
            frame = frame.f_back
        last.append(time.process_time())
        seconds["hashes" if frame else "the rest"] += last[-1] - last.pop(0)

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, 0.005, 0.005)
    try:
        yield seconds
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


if __name__ == "__main__":
    {"comparison": comparison, "hashes": hashes}[sys.argv[1]]()
