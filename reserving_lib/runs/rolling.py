"""What a home hands on from one run to the next: its settings and its first backtest date."""

from datetime import date

from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.settings import Settings
from reserving_lib.runs.checking import check_booking
from reserving_lib.runs.fitting import DateWork
from reserving_lib.runs.planning import chosen_models, run_dates
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import DataVersion, Plan
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.versions import data_version, find_extract, ingest


def shown_plan(home: Home) -> Plan:
    """The plan of the results in the tables."""
    current = home.current()
    plan, day = home.plan(current.plan), current.evaluation_date
    if not plan.is_backfill and plan.dates[-1] == day:
        return plan
    # In format 1 a backfill replaced the plan, so only the blend knows what it was made from.
    blend = current.dates[day].results.get(RECOMMENDED)
    record = Result(home, blend).record if blend else None
    read = [Result(home, each).record.evaluation_date for each in record.inputs] if record else []
    facts = data_version(home, plan.data_version).facts
    return Plan(
        settings=plan.settings,
        models=home.plan(record.plan).models if record else chosen_models(plan.settings, facts),
        data_version=plan.data_version,
        dates=tuple(d for d in facts.dates_back_from(day) if d >= min(read, default=day)),
    )


def standing_plan(home: Home) -> Plan:
    """The plan that later runs follow: the last run's, unless that only looked back."""
    standing = home.current().standing
    return home.plan(standing) if standing else shown_plan(home)


def stored_settings(home: Home) -> Settings:
    """The home's settings. The evaluation date is never handed on."""
    return _without(standing_plan(home).settings.read_again(), "valuation", "as_of")


def next_plan(
    home: Home,
    settings: Settings,
    notes: list[str],
    new_history: bool = False,
    what_if: bool = False,
) -> Plan:
    """Read the extract and plan a run on it, from the home's first backtest date.

    That date is set anew by `new_history`, or by another history, grain or year end.
    """
    version = _read(home, settings)
    facts = version.facts
    notes += facts.notes
    first = None
    if home.published() and not new_history:
        old = standing_plan(home)
        periods = data_version(home, old.data_version).facts.periods
        if (old.settings.valuation.history, periods) == (settings.valuation.history, facts.periods):
            first = old.first
    dates = run_dates(settings, facts, notes, first)
    plan = Plan(
        settings=settings,
        models=chosen_models(settings, facts),
        data_version=version.version,
        dates=dates,
        first_date=min(first or date.max, dates[0]),
    )
    # Where no blend will be made, an old selection need not suit these settings.
    booked = home.current().dates if home.published() else {}
    spent = {*booked, *dates} - {dates[-1]} if what_if else {d for d in booked if booked[d].lock}
    applied = tuple(each for each in settings.selection if each.on not in spent)
    check_booking(
        settings.model_copy(update={"selection": applied}),
        facts,
        dates,
        lambda day: DateWork(home, "", plan, day, is_shared=what_if).snapshot,
    )
    return plan


def latest_date(home: Home) -> date:
    """The last date that the files now complete, and never one before the home's own."""
    last = standing_plan(home).dates[-1]
    latest = _facts_now(home).default_date(stored_settings(home).valuation.lag_days)
    return latest if latest > last and not why_incomplete(home, latest) else last


def reach(home: Home) -> date:
    """The last day that the files now cover, and never one before the home's own date."""
    return max(_facts_now(home).extracted, standing_plan(home).dates[-1])


def rolled_settings(home: Home, day: date, insist: bool = False) -> Settings:
    """The home's settings at `day` if that is after its own date, else by default at the latest."""
    settings, last = stored_settings(home), standing_plan(home).dates[-1]
    day = day if insist or day > last else latest_date(home)
    if day > last:
        settings = _without(settings, "data", "extracted")
    return settings.changed(valuation={"as_of": day})


def last_quarter_end(home: Home, today: date) -> date:
    """The last fiscal quarter end before today; at a coarser grain, its last period end."""
    facts = data_version(home, standing_plan(home).data_version).facts
    periods = Periods("quarter" if facts.grain == "month" else facts.grain, facts.year_end_month)
    if facts.layout == "triangles" and facts.grain != "month":
        periods = periods.ending_on(facts.default_date())
    return periods.end_of(today, -1)


def why_incomplete(home: Home, day: date) -> str | None:
    """Why the files as they are now cannot be evaluated at `day`; None if they can."""
    facts, lag = _facts_now(home), stored_settings(home).valuation.lag_days
    last = facts.last_accident
    stopped = facts.periods.end_of(last) < day <= facts.periods.end_of(last, 1)
    if facts.default_date(lag) < day or stopped:
        return f"It ends on {facts.extracted}, and its last accident is of {last}."
    thin = [f for f in facts.findings if f.check in ("last_period_is_complete", "payments_keep_up")]
    return thin[0].message if thin else None


def todays_settings(home: Home, given: Settings | None = None) -> Settings:
    """The `extracted` that the last run stated belongs to the old extract."""
    stored = stored_settings(home)
    if given and given.data.extracted != stored.data.extracted:
        return given
    return _without(given or stored, "data", "extracted")


def _facts_now(home: Home) -> Facts:
    return _read(home, todays_settings(home)).facts


def _without(settings: Settings, section: str, key: str) -> Settings:
    cleared = getattr(settings, section).model_copy(update={key: None})
    return settings.model_copy(update={section: cleared})


def _read(home: Home, settings: Settings) -> DataVersion:
    return ingest(home, find_extract(settings), settings)
