"""The picks that are not yet booked, as the home stores them."""

from collections.abc import Callable
from datetime import date
from pathlib import Path

from pydantic import Field

from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.domain.errors import Damaged, InputError
from reserving_lib.domain.options import Options
from reserving_lib.runs.planning import chosen_models
from reserving_lib.runs.pool import Pool
from reserving_lib.runs.rolling import shown_plan
from reserving_lib.runs.what_ifs import store_what_if, works_of
from reserving_lib.warehouse.hashes import read_record, write_record
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.versions import data_version
from reserving_lib.workbench.picks import Pick, edited, edits

NAME = "workbench"  # of the what-if that it is
_MOST_UNDONE = 100


class Draft(Options):
    """Stored homes depend on these fields: only add, with a default."""

    revision: int = 0
    day: date | None = None
    booked: str = ""  # the result on top of which the picks were made
    picks: tuple[Pick, ...] = ()
    earlier: tuple[tuple[Pick, ...], ...] = ()  # for undo, the latest last
    reviewed: dict[str, float] = Field(default_factory=dict)  # each segment's figure at the time

    @classmethod
    def load(cls, home: Home) -> "Draft":
        try:
            return read_record(cls, _path(home)) if exists(home) else cls()
        except Damaged:
            advice = "It holds only picks that are not booked. Restore it, or delete it."
            raise Damaged.at(_path(home), "it cannot be read", advice) from None

    def save(self, home: Home) -> "Draft":
        write_record(_path(home), saved := self.model_copy(update={"revision": self.revision + 1}))
        return saved

    def with_picks(self, picks: tuple[Pick, ...]) -> "Draft":
        earlier = (*self.earlier, self.picks)[-_MOST_UNDONE:]
        return self.model_copy(update={"picks": picks, "earlier": earlier})

    def undone(self) -> "Draft":
        if not self.earlier:
            return self
        return self.model_copy(update={"picks": self.earlier[-1], "earlier": self.earlier[:-1]})


def store_as_what_if(home: Home, say: Callable[[str], None]) -> None:
    """The draft as it stands, for `reserving compare`."""
    with home.lock("run", say):
        draft, plan, current = Draft.load(home), shown_plan(home), home.current()
        if not draft.picks:
            raise InputError("The workbench has no draft. Make picks with `reserving review`.")
        if draft.booked != current.dates[current.evaluation_date].results.get(RECOMMENDED):
            raise InputError("The draft was made on another booked figure. See `reserving review`.")
        facts = data_version(home, plan.data_version).facts
        changes = edits(plan.settings, plan.dates[-1], facts.origin_periods, draft.picks)
        settings = edited(plan.settings, changes)
        drafted = {"settings": settings, "models": chosen_models(settings, facts)}
        store_what_if(works_of(home, NAME, plan.model_copy(update=drafted)), Pool())


def exists(home: Home) -> bool:
    return _path(home).exists()


def _path(home: Home) -> Path:
    """Beside the stored what-ifs, but out of a prune's reach."""
    return home.path / "what_ifs" / f"{NAME}.draft"
