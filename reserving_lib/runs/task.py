"""What one run has to do: the same whether a command, a tick or the UI asked for it."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Facts
from reserving_lib.runs.extracts import Review, review
from reserving_lib.runs.fitting import DateWork, Order
from reserving_lib.runs.planning import dates_read, known_models
from reserving_lib.runs.rolling import standing_plan
from reserving_lib.warehouse.extract_changes import followed
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import DateEntry, Plan, Publication
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.versions import data_version


@dataclass(frozen=True, eq=False)
class Task:
    """Assets to materialize at some dates. Use it under the home's run lock."""

    home: Home
    plan: Plan
    days: tuple[date, ...]
    assets: frozenset[str]
    adopts: bool = False  # the home moves to the plan; a backfill only adds to what is there
    may_look_back: bool = False
    force: bool = False
    dagster_run_id: str | None = None

    def __post_init__(self) -> None:
        for day in self.days:
            self.facts.require_evaluation_date(day, self.plan.settings.valuation.lag_days)
        before = self.before
        if before and before.standing and not self.adopts and self.days[-1] > self.plan.dates[-1]:
            raise InputError(
                f"The tables look back at {before.evaluation_date}, after a run with --as-of. "
                f"Do `reserving run`, or launch main_job, before a backfill of {self.days[-1]}."
            )
        if before and self.locked and not self.review.refusal:
            self._require_locks_fit(before)
        for day in self.lost.keys() & self.held.keys():
            raise InputError(
                f"Results at {day} are missing, and are of other code or inputs than the home has "
                "now. Restore them from a copy, or do `reserving run` to bring them up to date."
            )

    @cached_property
    def lost(self) -> dict[date, set[str]]:
        """The models whose published results are not there. They are fitted again."""
        published = self.home.published()
        found = {
            day: {
                n
                for n, each in entry.results.items()
                if not Result(self.home, each).folder.is_dir()
            }
            for day, entry in (published.dates.items() if published else ())
        }
        return {day: names for day, names in found.items() if names}

    @cached_property
    def before(self) -> Publication | None:
        """The tables as they are, without what is `lost`."""
        if (published := self.home.published()) is None:
            return None
        dates = dict(published.dates)
        for day, names in self.lost.items():
            left = {name: each for name, each in dates[day].results.items() if name not in names}
            dates[day] = dates[day].model_copy(update={"results": left})
        return published.model_copy(update={"dates": dates})

    @cached_property
    def review(self) -> Review:
        """Of the plan's extract, against the last one published."""
        if self.before and not self.adopts:
            return Review.as_published(self.home, self.before)
        return review(self.home, self.plan.settings, self.plan.data_version, self.looks_back)

    def require_sound_extract(self) -> None:
        if self.review.refusal:
            raise InputError(self.review.refusal)

    def renamed(self, day: date) -> dict[str, str]:
        """What the plan's extract calls the segments of a held date, where that differs."""
        return followed(self.held[day].renamed, self.review.renamed) if day in self.held else {}

    @cached_property
    def facts(self) -> Facts:
        return data_version(self.home, self.plan.data_version).facts

    @cached_property
    def _models(self) -> tuple[str, ...]:
        return tuple(known_models(self.plan.settings))

    @cached_property
    def plan_id(self) -> str:
        return self.home.save_plan(self.plan)

    @cached_property
    def looks_back(self) -> bool:
        """At a date before the home's own, which then keeps its settings for later runs."""
        may = self.may_look_back and self.before is not None
        return may and self.plan.dates[-1] < standing_plan(self.home).dates[-1]

    @property
    def publishes(self) -> bool:
        """Single fits on a new extract wait for the blend, so that the tables never mix two."""
        return not self.adopts or not self.assets.isdisjoint({RECOMMENDED, "backtest"})

    def work(self, day: date) -> DateWork:
        return DateWork(self.home, self.plan_id, self.plan, day, "", self.dagster_run_id)

    def reads(self, day: date) -> tuple[date, ...]:
        return dates_read(self.plan, self.facts, day)

    @cached_property
    def locked(self) -> dict[date, DateEntry]:
        return {d: e for d, e in self.before.dates.items() if e.lock} if self.before else {}

    @cached_property
    def held(self) -> dict[date, DateEntry]:
        """What must stay as it is: locked dates and, in a backfill, those of an earlier release."""
        if self.adopts or self.before is None:
            return self.locked
        return {
            day: entry
            for day, entry in self.before.dates.items()
            if entry.lock or self.still_valid(day, entry) != entry.results.keys() - {RECOMMENDED}
        }

    def snapshot_hash(self, day: date) -> str | None:
        try:
            self.facts.require_evaluation_date(day, self.plan.settings.valuation.lag_days)
        except InputError:
            return None
        return self.work(day).snapshot_hash

    def still_valid(self, day: date, entry: DateEntry) -> set[str]:
        """The models of an entry that these data, settings and code would fit just the same."""
        if self.snapshot_hash(day) != entry.snapshot:
            return set()
        return {
            name
            for name, result in entry.results.items()
            if name in self._models
            and Result(self.home, result).record.key == self.work(day).key(name)
        }

    @cached_property
    def fits(self) -> dict[date, tuple[str, ...]]:
        """The models asked for at each date, and those that the blends read.

        A blend never reads a locked date's own fits, which may be of other data or settings.
        """
        wanted = {day: set(self.assets) for day in self.days if day not in self.held}
        blended = {*self.days} if RECOMMENDED in self.assets else set()
        blended |= {*self.plan.dates} if self.adopts and self.publishes else set()
        for day in {read for last in blended - self.held.keys() for read in self.reads(last)}:
            wanted.setdefault(day, set()).update(self.plan.models)
        for day in filter(self.snapshot_hash, self.lost):
            wanted.setdefault(day, set()).update(self.lost[day])
        return {
            day: tuple(name for name in self._models if name in wanted[day])
            for day in sorted(wanted)
        }

    def entry(self, day: date) -> DateEntry:
        """A date's fits as they will be published."""
        if day in self.held:
            return self.held[day]
        work = self.work(day)
        found = {name: work.stored(name) for name in self.fits.get(day, ())}
        results = {name: result.id for name, result in found.items() if result}
        return DateEntry(snapshot=work.snapshot_hash, results=results)

    def failures(self) -> list[str]:
        found = [self.work(day).stored(name) for day, names in self.fits.items() for name in names]
        failed = [result.record for result in found if result and result.record.status == "failed"]
        return [f"{each.model} at {each.evaluation_date}: {each.reason}" for each in failed]

    def due(self) -> list[Order]:
        """The fits that are not stored, or failed, or are forced."""
        self.require_sound_extract()
        due: list[Order] = []
        for day, names in self.fits.items():
            work, asked = self.work(day), self.adopts or day in self.days
            forced = self.force and day in self.days and day not in self.held
            found = work.reusable if asked else work.stored
            # A date that is new to these data goes to a worker even to learn its snapshot.
            if missing := [n for n in names if forced or not (work.is_known and found(n))]:
                due.append((work, missing, forced))
        return due

    @property
    def _first_locked(self) -> int:
        """The period from which on every locked date has its accidents."""
        results = (Result(self.home, r) for e in self.locked.values() for r in e.results.values())
        versions = {result.record.data_version for result in results}
        starts = (data_version(self.home, each).facts.start for each in versions)
        return int(self.facts.periods.index(max(starts, default=self.facts.start)))

    def _require_locks_fit(self, current: Publication) -> None:
        """Locked figures can be scored only against data on the same periods and segments."""
        old, new, last = (
            data_version(self.home, current.data_version).facts,
            self.facts,
            max(self.locked),
        )
        was, now = self.home.plan(current.plan).settings.valuation, self.plan.settings.valuation
        for what, differs in (
            (
                "grain or year end",
                (old.periods, old.origin_grain) != (new.periods, new.origin_grain),
            ),
            ("first period to an earlier one", old.periods.index(new.start) < self._first_locked),
            ("segment", was.segment_columns != now.segment_columns),
            ("kind of origin", (was.origins or "accident") != (now.origins or "accident")),
            ("end of the data", new.extracted < last),
        ):
            if differs:
                raise InputError(
                    f"{last} is locked, and this run changes the {what}. Use another home, or "
                    f"`reserving unlock {last}` first."
                )
