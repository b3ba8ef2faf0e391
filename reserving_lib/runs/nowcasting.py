"""What a nowcast reads, by every route."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import cast

from reserving_lib.domain.errors import InputError, Skip
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import MONTHS, Grain, Periods
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.runs.fits import fit_and_forecast
from reserving_lib.warehouse import layout
from reserving_lib.warehouse.atomic import remove
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import DataVersion
from reserving_lib.warehouse.versions import data_version, find_extract, ingest


@contextmanager
def read_in_passing(home: Home, settings: Settings) -> Iterator[DataVersion]:
    """Today's extract, in the home for as long as it is needed. Use it under the run lock.

    What it added goes again, since no prune removes an extract that no run has used.
    """

    def stored() -> set[Path]:
        root = home.path
        return {
            *layout.folders(root, "changes"),
            *layout.folders(root, "data"),
            *root.glob("inputs/*"),
        }

    before, version = stored(), ingest(home, find_extract(settings), settings)
    try:
        yield version
    finally:
        if (own := home.path / "data" / version.version) not in before:
            remove(own)
            others = (data_version(home, each.name) for each in layout.folders(home.path, "data"))
            named = {file.sha256 for each in others for file in each.files}
            spare = {
                home.path / "inputs" / f.sha256 for f in version.files if f.sha256 not in named
            }
            for path in {*spare, *layout.folders(home.path, "changes")} - before:
                remove(path)


def day_of(facts: Facts, day: date | None) -> date:
    """By default the extract's last. A loss run knows no amount between its valuations."""
    if facts.layout == "triangles":
        raise InputError(
            "A nowcast needs dated claims. For a new diagonal of triangles, run again."
        )
    is_default = day is None
    if (day := day or facts.extracted) > facts.extracted:
        raise InputError(
            f"{day} is outside the data, which end on {facts.extracted}. If they are complete for "
            "longer, state that as `extracted` under [data]."
        )
    if facts.event_resolution in MONTHS and not facts.valuations:
        # Such a date stands for its whole period, of which a day within it would show all or none.
        dated = Periods(cast(Grain, facts.event_resolution), facts.year_end_month)
        if is_default:
            day = dated.last_end_by(day)
        if not dated.is_end(day):
            raise InputError(
                f"The dates are known only to the {dated.grain}, so {day} cannot be told from the "
                f"rest of it. Take {dated.last_end_by(day)} or {dated.end_of(day)}."
            )
    if facts.valuations and day not in facts.valuations:
        near = sorted(sorted(facts.valuations, key=lambda other: abs(other - day))[:2])
        raise InputError(
            f"The loss run has no valuation at {day}. The nearest: {' and '.join(map(str, near))}."
        )
    return day


def incurred_chain_ladder(
    booked: Forecast, settings: Settings, snapshot: Callable[[], Snapshot]
) -> Forecast | None:
    """Of the booked date, on its settings and its `snapshot`, if that has case reserves."""
    if "case_reserve" not in booked.to_date:
        return None
    try:
        return fit_and_forecast(settings, "incurred_chain_ladder", snapshot())[1]
    except Skip:
        return None
