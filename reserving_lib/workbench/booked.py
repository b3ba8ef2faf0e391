"""One publication of a home, and what picks on top of it are worth."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from reserving_lib.booking.options import NAME
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.booking import accident_years
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import ALL
from reserving_lib.report.content import Content
from reserving_lib.runs.rolling import shown_plan
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.versions import code_version
from reserving_lib.warehouse.views import Results
from reserving_lib.workbench.choices import Choices
from reserving_lib.workbench.overrides import Overrides
from reserving_lib.workbench.picks import Change, Pick, automatic, edited, edits
from reserving_lib.workbench.preview import Preview, Previews
from reserving_lib.workbench.trial import Trial, Trials

Picks = tuple[Pick, ...]
_AUTOMATIC = "automatic"  # a key beside those of picks


def figures(forecast: Forecast, measure: str) -> pd.DataFrame:
    """By segment: `gross` and, under treaties, `net`."""
    columns = {"gross": forecast.flows[measure].expected.sum(axis=(1, 2))}
    if forecast.ceded is not None and measure == "total_paid":
        columns["net"] = columns["gross"] - forecast.ceded.expected.sum(axis=(1, 2))
    return pd.DataFrame(columns, list(forecast.segments))


class Booked:
    """One publication of the home, and all that has been tried on top of it."""

    def __init__(self, home: Home, step: Callable[[str], None]) -> None:
        self.content = Content(Results(home.path))
        self.publication, self.day = self.content.publication, self.content.day
        if self.content.forecast is None:
            raise InputError(
                f"No model gave a figure at {self.day}. `reserving show fits` says why."
            )
        self.forecast, self.measure = self.content.forecast, self.content.measures[0]
        self.result = Result(home, self.publication.dates[self.day].results[NAME])
        self.plan = shown_plan(home)
        self.settings = self.content.booked_settings if self.content.lock else self.plan.settings
        self.previews = Previews(home, self.plan, step)
        self.figures = figures(self.forecast, self.measure)
        self._trials = Trials(self.previews, self.measure)
        self._figures: dict[str, pd.DataFrame | None] = {}
        self._tried: dict[str, Trial] = {}
        self._is_warm = False
        self._last: dict[str, Preview] = {}  # two of them, since each has its draws

    @cached_property
    def earlier(self) -> Content | None:
        """The evaluation date before, as it was signed if it is locked."""
        days = [day for day, own in self.publication.dates.items() if NAME in own.results]
        if (before := max((day for day in days if day < self.day), default=None)) is None:
            return None
        home = self.result.home
        return Content(Results(home.path, home.as_signed(self.publication, before)))

    def settings_with(self, picks: Sequence[Pick]) -> Settings:
        origins = self.content.facts.origin_periods
        return edited(self.settings, edits(self.settings, self.day, origins, picks))

    def choices(self, segment: str, picks: Picks = ()) -> Choices:
        facts = self.content.facts
        years = np.unique(accident_years(self.forecast.origins, facts.year_end_month)).tolist()
        settings, origins = self.settings_with(picks), facts.origin_periods
        own = Overrides(
            Basis.of(settings, self.day), segment, self.plan.models, self.measure, origins
        )
        return Choices(
            settings, self.settings, self.day, segment, tuple(years), origins, facts.periods, own
        )

    def warm(self, segment: str) -> None:
        """Read and load all that the first pick would otherwise wait for."""
        if not self._is_warm and "paid" in self.forecast.to_date:
            self._is_warm = True
            change = Change(key=("picks", "paid", "diagonals"), value=999)
            self.figures_with((Pick(segment=segment, slot="", title="", changes=(change,)),))

    def preview(self, picks: Picks) -> Preview | None:
        """None without picks. Raises `InputError` for picks that cannot work."""
        if not picks:
            return None
        if (key := key_of(picks)) not in self._last:
            self.previews.check(settings := self.settings_with(picks))
            made = self.previews.at(settings, self.day)
            self._last = dict([*self._last.items()][-1:]) | {key: made}
            self._figures[key] = figures(made.forecast, self.measure)
        return self._last[key]

    def headline(self, picks: Picks) -> pd.Series:
        """The whole book's row of the table `reserves`."""
        preview = self.preview(picks)
        rows = preview.reserves if preview else self.content.reserves
        own = (NAME, self.measure, ALL, "ultimate")
        return rows.set_index(["model", "measure", "segment", "horizon"]).loc[own]

    def figures_with(self, picks: Picks) -> pd.DataFrame | None:
        """None if they cannot work."""
        if picks and (key := key_of(picks)) not in self._figures:
            try:
                made = self.previews.at(self.settings_with(picks), self.day)
                self._figures[key] = figures(made.forecast, self.measure)
            except InputError:
                self._figures[key] = None
        return self._figures[key_of(picks)] if picks else self.figures

    def worths(self, picks: Picks) -> list[pd.Series | None]:
        """What each adds to those before it, gross and net, so that they add up to the change."""
        before, found = self.figures, list[pd.Series | None]()
        for count in range(1, len(picks) + 1):
            after = self.figures_with(picks[:count])
            found.append(None if after is None else (after - before).sum())
            before = before if after is None else after
        return found

    @property
    def has_automatic(self) -> bool:
        """Whether that figure is at hand, without booking the whole book again."""
        return _AUTOMATIC in self._figures or automatic(self.settings) == self.settings

    @property
    def automatic(self) -> pd.DataFrame | None:
        """The figures without what the workbench can pick. None if none can be had.

        No `cached_property`, whose lock would be held while `step` lets another thread work."""
        if (settings := automatic(self.settings)) == self.settings:
            return self.figures
        if _AUTOMATIC not in self._figures:
            found = None
            with suppress(InputError):
                if not self.content.lock and self.result.record.code_version == code_version():
                    found = figures(self.previews.at(settings, self.day).forecast, self.measure)
            self._figures[_AUTOMATIC] = found
        return self._figures[_AUTOMATIC]

    def trial(self, pick: Pick) -> Trial:
        if (key := key_of((pick,))) not in self._tried:
            self._tried[key] = self._trials.of(pick)
        return self._tried[key]

    def tried(self, pick: Pick) -> Trial | None:
        return self._tried.get(key_of((pick,)))


def key_of(picks: Picks) -> str:
    return "\n".join(each.model_dump_json(include={"segment", "changes"}) for each in picks)
