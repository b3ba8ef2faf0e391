"""What every command and run that writes does first: it mends what it can of the home."""

from collections.abc import Callable

from reserving_lib.report import write_signed_reports
from reserving_lib.runs.repair import repair
from reserving_lib.warehouse import layout
from reserving_lib.warehouse.home import Home


def mend(home: Home, say: Callable[[str], None], whole: bool = False) -> None:
    repair(home, say, whole)
    if (current := home.published()) is None:
        return
    for day, entry in current.dates.items():
        if not entry.lock or "recommended" not in entry.results:
            continue
        # A lock of format 1 may never have had a report.
        if entry.lock.seals or home.report_stem(current, day) in layout.reports(home.path):
            write_signed_reports(home, day, say)
