"""The shape of the asset graph, which follows a home's calendar, first backtest date and models."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import dagster as dg

from dagster_project.keys import Keys
from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.settings import Settings
from reserving_lib.models import registry
from reserving_lib.runs.planning import count_models, dates_read, known_models
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Plan
from reserving_lib.warehouse.versions import data_version

Links = tuple[tuple[date, tuple[date, ...]], ...]  # each date, and the dates that it reads


@dataclass(frozen=True)
class Graph:
    """Partitions are listed, not cut by a cron rule: diagonals need not be evenly spaced, and no
    time-window mapping says "from the first backtest date on"."""

    models: tuple[str, ...] = tuple(registry.MODELS)
    counts: tuple[tuple[str, str], ...] = ()  # a payment model, and its count model
    blends: Links = ()
    movements: Links = ()
    keys: Keys = field(default_factory=Keys)
    fits: tuple[tuple[str, str], ...] = ()  # every model and variant, with its registered model

    @classmethod
    def of(cls, home: Home, plan: Plan) -> "Graph":
        facts, current = data_version(home, plan.data_version).facts, home.published()
        last = plan.dates[-1]
        calendar = facts.periods.ending_on(last)
        # They run a year ahead, so that a daemon can ask for a new quarter without a reload.
        ahead = calendar.end_of(max(facts.extracted, date.today()), calendar.per_year)
        steps = Periods("quarter", last.month) if facts.grain == "month" else calendar
        ends = steps.last_day(range(int(steps.index(last)), int(steps.index(ahead)) + 1)).tolist()
        days = sorted({*facts.dates_back_from(last), *ends})
        blends = {day: tuple(d for d in days if plan.first <= d < day or d == day) for day in days}
        movements = {
            day: blends[day][-2:] if day >= plan.first else tuple(days[max(at - 1, 0) : at + 1])
            for at, day in enumerate(days)
        }
        # Dates off this calendar: those of an earlier run, and those that a tick may ask for.
        fiscal = (
            Periods("quarter", facts.year_end_month) if facts.grain == "month" else facts.periods
        )
        coming = fiscal.last_day(range(int(fiscal.index(last)), int(fiscal.index(ahead)) + 1))
        for day in {*(current.dates if current else ()), *coming.tolist()} - {*days}:
            blends[day] = dates_read(plan, facts, day)
            movements[day] = blends[day][-2:]
        for day in {read for reads in blends.values() for read in reads} - blends.keys():
            blends[day] = movements[day] = (day,)
        read, moved = (tuple(sorted(each.items())) for each in (blends, movements))
        return cls(
            plan.models, _counts(plan.settings), read, moved, Keys.of(home), _fits(plan.settings)
        )

    @classmethod
    def without_a_home(cls, keys: Keys) -> "Graph":
        return cls(counts=_counts(Settings()), keys=keys, fits=_fits(Settings()))

    @cached_property
    def partitions(self) -> dg.StaticPartitionsDefinition:
        return dg.StaticPartitionsDefinition([str(day) for day, _ in self.blends])

    @cached_property
    def parents(self) -> dict[str, dict[str, Links | None]]:
        """Each asset, upstream first, with what it reads: at the same date, or by these links."""
        counts = dict(self.counts)
        fits = {
            name: dict.fromkeys(filter(None, ["snapshot", "triangles", counts.get(name)]))
            for name, _ in self.fits
        }
        return {
            "extract_files": {},
            "clean_tables": {"extract_files": None},
            "snapshot": {"clean_tables": None},
            "triangles": {"snapshot": None},
            **fits,
            RECOMMENDED: {"snapshot": None} | dict.fromkeys(self.models, self.blends),
            "backtest": {"clean_tables": None}
            | dict.fromkeys((*self.models, RECOMMENDED), self.movements),
        }

    def deps(self, asset: str) -> list[dg.AssetDep]:
        return [
            dg.AssetDep(self.keys.key(parent), partition_mapping=_mapping(links) if links else None)
            for parent, links in self.parents[asset].items()
        ]

    def date_assets(self, models: Iterable[str] | None = None) -> tuple[str, ...]:
        """One date through to the report. Other models than the home's are fitted, not blended."""
        fits = (*self.models, RECOMMENDED) if models is None else models
        return ("snapshot", "triangles", *fits, "backtest", "scores", "report")


def _counts(settings: Settings) -> tuple[tuple[str, str], ...]:
    return tuple(count_models(settings, known_models(settings)).items())


def _fits(settings: Settings) -> tuple[tuple[str, str], ...]:
    return tuple(known_models(settings).items())


def _mapping(links: Links) -> dg.StaticPartitionMapping:
    readers: dict[str, list[str]] = {}
    for day, reads in links:
        for read in reads:
            readers.setdefault(str(read), []).append(str(day))
    return dg.StaticPartitionMapping(readers)
