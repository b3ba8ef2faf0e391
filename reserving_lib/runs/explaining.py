"""The tables that set one date's figures against an earlier date's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import pandas as pd

from reserving_lib.accounts.disclosures import disclosures, history, run_off
from reserving_lib.accounts.liabilities import with_liabilities
from reserving_lib.accounts.roll_forward import Booked, Ceding, roll_forward
from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.booking.reinsurance.ceded import ceded_since
from reserving_lib.domain.accounts import Accounts
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import Periods
from reserving_lib.evaluation.interval import Came
from reserving_lib.evaluation.movement import actual_vs_expected, headline_measure, movement
from reserving_lib.evaluation.renaming import as_named_now
from reserving_lib.runs.drivers import Drivers
from reserving_lib.warehouse.clean_data import CleanData
from reserving_lib.warehouse.extract_changes import followed
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Scoring
from reserving_lib.warehouse.results import Result, read_table, snapshot_folder

# A lock keeps these as they were signed.
TABLES = (
    "movement",
    "actual_vs_expected",
    "claim_movements",
    "roll_forward",
    "disclosures",
    "run_off",
)
Tables = Iterator[tuple[str, pd.DataFrame]]


@dataclass(frozen=True, eq=False)
class Explaining:
    home: Home
    scoring: Scoring
    data: CleanData

    def tables(self, name: str, now: Forecast) -> Tables:
        result = Result(self.home, self.scoring.results[name])
        if name == RECOMMENDED and self.scoring.discloses and "total_paid" in now.flows:
            yield from self._disclosed(result, now)
        if name not in self.scoring.earlier:
            return
        earlier = Result(self.home, self.scoring.earlier[name])
        before, since = self._as_named_now(earlier), earlier.record.evaluation_date
        came, measure = self._came(result, earlier, before), headline_measure(before, now)
        names = self._names(since)
        changes = self._drivers.of(result, now, earlier, names, measure) if measure else {}
        yield "movement", movement(before, now, came, changes)
        on_incurred = self._on_incurred(earlier) if name == RECOMMENDED else None
        yield "actual_vs_expected", actual_vs_expected(before, now, came, on_incurred)
        if name == RECOMMENDED and measure == "total_paid":
            yield (
                "roll_forward",
                roll_forward(
                    self._booked(earlier, before),
                    self._booked(result, now),
                    came,
                    self._ceding(result, now, since),
                ),
            )
            if self.data.facts.layout != "triangles":
                yield "claim_movements", self.data.claim_movements(since, self.scoring.day)

    @cached_property
    def _drivers(self) -> Drivers:
        return Drivers(self.data)

    @cached_property
    def _known(self) -> dict[tuple[str, date], object]:
        return {}

    def _names(self, since: date) -> Mapping[str, str]:
        if (key := ("names", since)) not in self._known:
            relabelled = self.data.relabelled(since, self.scoring.day)
            self._known[key] = followed(self.scoring.renamed.get(since, {}), relabelled)
        return self._known[key]  # type: ignore[return-value]

    def _as_named_now(self, result: Result) -> Forecast:
        return as_named_now(
            result.forecast(draws=False), self._names(result.record.evaluation_date)
        )

    def _came(self, result: Result, earlier: Result, before: Forecast) -> Came | None:
        """Needed where the extract may have been restated, or a period was still running."""
        since = before.evaluation_date
        is_same = earlier.record.data_version == self.scoring.data_version
        if (is_same and before.origins[-1].item() <= since) or since < self.data.facts.start:
            return None
        if (key := ("came" if is_same else "restated", since)) not in self._known:
            came = self.data.actuals(since)
            cells = came.cells.replace(
                {"segment": dict(self.data.relabelled(since, self.scoring.day))}
            )
            opening = None if is_same else self._cells_at(result, before.periods, since)
            self._known[key] = Came(replace(came, cells=cells), opening)
        return self._known[key]  # type: ignore[return-value]

    def _cells(self, result: Result) -> pd.DataFrame:
        folder = snapshot_folder(self.home, self.scoring.day, result.record.snapshot)
        return read_table(folder, "triangles")

    def _cells_at(self, result: Result, calendar: Periods, day: date) -> pd.DataFrame:
        cells, origins = self._cells(result), self.data.facts.origin_periods
        first = calendar.index(origins.first_day(origins.index(cells["accident_period"])))
        return cells[first + cells["development"] == calendar.index(day)]

    def _ceding(self, result: Result, now: Forecast, since: date) -> Ceding | None:
        if now.ceded is None:
            return None
        settings, day = self.home.plan(result.record.plan).settings, self.scoring.day
        snapshot = self.data.snapshot(day, settings.valuation.lag_days, None)
        return ceded_since(Basis.of(settings, day).treaties, snapshot, since)

    def _on_incurred(self, blend: Result) -> Forecast | None:
        day = str(blend.record.evaluation_date)
        members = {each.split("/")[1]: each for each in blend.record.inputs if each.startswith(day)}
        for name in members.keys() & {"incurred_chain_ladder"} or members.keys() & {"chain_ladder"}:
            if (result := Result(self.home, members[name])).folder.is_dir():
                forecast = self._as_named_now(result)
                return forecast if "incurred_change" in forecast.flows else None
        return None

    def _booked(self, result: Result, forecast: Forecast) -> Booked:
        record, table = result.record, result.table("liabilities")
        basis = Basis.of(self.home.plan(record.plan).settings, record.evaluation_date)
        stored = result.forecast(draws=table.empty)
        rates = [each.report for each in basis.each(stored.segments)]
        if table.empty:  # an earlier release stored none
            table = with_liabilities(stored, rates, Accounts(), 12).tables["liabilities"]
        names = self._names(record.evaluation_date)
        now = [names.get(each, each).casefold() for each in stored.segments]
        table = table.replace({"segment": dict(names)})
        return Booked(forecast, table, dict(zip(now, rates, strict=True)))

    def _disclosed(self, result: Result, now: Forecast) -> Tables:
        cells = self._cells(result)
        year_ends = [self._as_named_now(Result(self.home, each)) for each in self.scoring.year_ends]
        year_ends = [each for each in year_ends if "total_paid" in each.flows]
        table = history(
            now, cells, self.data.facts.origin_periods, year_ends, self.scoring.imported
        )
        day = pd.Timestamp(self.scoring.day)
        yield "disclosures", disclosures(table).assign(evaluation_date=day)
        yield "run_off", run_off(table).assign(evaluation_date=day)
