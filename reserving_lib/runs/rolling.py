"""Moves a home's last run forward when a new extract arrives."""

from datetime import date

from reserving_lib.domain.facts import Facts
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.settings import Settings
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.versions import data_version, find_extract, ingest


def stored_settings(home: Home) -> Settings:
    """The settings of the last run. A backfill's choice of models does not change them."""
    return home.plan(home.current().plan).settings


def last_quarter_end(home: Home, today: date) -> date:
    """The last fiscal quarter end before today; at a coarser grain, its last period end."""
    facts = data_version(home, home.current().data_version).facts
    periods = Periods("quarter" if facts.grain == "month" else facts.grain, facts.year_end_month)
    if facts.layout == "triangles" and facts.grain != "month":
        periods = periods.ending_on(facts.default_date())
    return periods.end_of(today, -1)


def why_incomplete(home: Home, day: date) -> str | None:
    """Why the files as they are now cannot be evaluated at `day`; None if they can."""
    settings = _unpinned(stored_settings(home))
    facts = _read(home, settings)
    stopped = (
        facts.periods.end_of(facts.last_accident)
        < day
        <= facts.periods.end_of(facts.last_accident, 1)
    )
    if facts.default_date(settings.valuation.lag_days) < day or stopped:
        return f"It ends on {facts.extracted}, and its last accident is of {facts.last_accident}."
    thin = [finding for finding in facts.findings if finding.check == "last_period_is_complete"]
    return thin[0].message if thin else None


def rolled_settings(home: Home, day: date | None = None) -> Settings:
    """The last run's settings at `day`, by default the last date that is now complete.

    The history grows rather than slides, so earlier recommendations stay as they were.
    """
    current = home.current()
    settings = stored_settings(home)
    if day is None:
        latest = _read(home, _unpinned(settings)).default_date(settings.valuation.lag_days)
        advances = latest > current.evaluation_date and not why_incomplete(home, latest)
        day = latest if advances else current.evaluation_date
    if day > current.evaluation_date:
        settings = _unpinned(settings)
    facts = data_version(home, current.data_version).facts
    earlier = facts.dates_back_from(current.evaluation_date)[-settings.valuation.history - 1 :]
    history = sum(earlier[0] <= other < day for other in facts.dates_back_from(day))
    return settings.changed(valuation={"as_of": day, "history": history})


def _unpinned(settings: Settings) -> Settings:
    """A stated `extracted` belongs to the old extract."""
    return settings.model_copy(
        update={"data": settings.data.model_copy(update={"extracted": None})}
    )


def _read(home: Home, settings: Settings) -> Facts:
    return ingest(home, find_extract(settings), settings).facts
