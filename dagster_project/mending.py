"""What every command and run that writes does first: it mends what it can of the home."""

from collections.abc import Callable

from reserving_lib.report import write_signed_reports
from reserving_lib.runs.repair import repair
from reserving_lib.warehouse.home import Home


def mend(home: Home, say: Callable[[str], None], whole: bool = False) -> None:
    repair(home, say, whole)
    current = home.published()
    for day, entry in current.dates.items() if current else ():
        if entry.lock and entry.lock.seals and "recommended" in entry.results:
            write_signed_reports(home, day, say)
