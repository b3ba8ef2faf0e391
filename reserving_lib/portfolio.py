"""The notebook's way in: DataFrames or files -> clean data -> snapshots."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import Grain, as_date
from reserving_lib.domain.queries import connect, query_frames
from reserving_lib.domain.settings import KINDS, Settings
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.intake.clean import build_clean_tables
from reserving_lib.intake.database import fetch
from reserving_lib.intake.files import Input, find_files
from reserving_lib.intake.reconciliation import as_table
from reserving_lib.intake.triangles.chainladder import is_chainladder, long_form
from reserving_lib.warehouse.clean_data import CleanData

Data: TypeAlias = (
    pd.DataFrame | str | PathLike[str] | Sequence[pd.DataFrame | str | PathLike[str]] | None
)
Day = date | str


class DataWarning(UserWarning):
    """Rows were rejected, or the extract looks incomplete."""


class Portfolio:
    """Claims and what goes with them, or triangles, read and checked as a run reads them.

    The four inputs and `triangles` each take a DataFrame, a path or a list of them. An argument
    that is None comes from `settings`, or else from the data. Bad input raises `InputError`, and
    rejected rows give a warning.

    Args:
        claims: a row per claim, with its accident and report dates.
        payments: dated payments and case reserves, by claim.
        policies: a row per policy, with its term and premium.
        exposure: exposure or earned premium, by period.
        triangles: in place of claims. Wide ones may be a dict of DataFrames by measure. It also
            takes a `Triangle` of the chainladder package, or a dict of them by measure.
        cumulative: whether the triangles are.
        features: the claims' columns that models may use; by default none.
        policy_features: the same for the policies.
        segment: the column whose values are reserved apart, or a list of columns.
        grain: "month", "quarter", "half-year" or "year".
        origin_grain: of the accident periods, where that is coarser.
        year_end_month: the fiscal year's last month; by default 12.
        start: accidents before this date are left out.
        extracted: the date up to which the data are complete.
        settings: the path of a `reserving.toml`, or a dict of its sections.

    Example:
        >>> book = Portfolio("data/claims.csv", "data/payments.csv", segment="line", grain="year")
        >>> ChainLadder().fit(book.snapshot("2023-12-31")).forecast().reserves()
    """

    def __init__(
        self,
        claims: Data = None,
        payments: Data = None,
        policies: Data = None,
        exposure: Data = None,
        *,
        triangles: Data | Mapping[str, pd.DataFrame] | Any = None,
        cumulative: bool | None = None,
        features: Sequence[str] | None = None,
        policy_features: Sequence[str] | None = None,
        segment: str | Sequence[str] | None = None,
        grain: Grain | None = None,
        origin_grain: Grain | None = None,
        year_end_month: int | None = None,
        start: Day | None = None,
        extracted: Day | None = None,
        settings: Settings | Mapping[str, Any] | str | PathLike[str] | None = None,
    ) -> None:
        if isinstance(settings, str | PathLike):
            settings = Settings.load(Path(settings))
        elif not isinstance(settings, Settings):
            settings = Settings(**(settings or {}))
        settings = settings.changed(
            claims={"features": features},
            policies={"features": policy_features},
            data={
                "start": start and as_date(start),
                "extracted": extracted and as_date(extracted),
            },
            triangles={"cumulative": cumulative},
            valuation={
                "segment": segment,
                "grain": grain,
                "origin_grain": origin_grain,
                "year_end_month": year_end_month,
            },
        )
        given = {"claims": claims, "payments": payments, "policies": policies, "exposure": exposure}
        inputs = {kind: _inputs(data, kind, settings) for kind, data in given.items()}
        inputs["triangles"] = _inputs(triangles, "triangles", settings)
        queried = {kind: source for kind, source in settings.inputs.items() if not inputs[kind]}
        inputs |= {kind: [result] for kind, result in fetch(queried).items()}
        self.settings = settings
        self._data = _read(inputs, settings)
        for kind, count in self.facts.rows.items():
            if count.rejected:
                message = f"{count.rejected:,} {kind} rows were rejected: see Portfolio.rejects."
                warnings.warn(message, DataWarning, stacklevel=2)
        for finding in self.facts.findings:
            warnings.warn(finding.message, DataWarning, stacklevel=2)

    @property
    def facts(self) -> Facts:
        """The grain, the window, the row counts, the defaults taken and the warnings."""
        return self._data.facts

    @property
    def rejects(self) -> pd.DataFrame:
        """The input rows that were refused: file, row, column, value and reason."""
        return self.table("rejects")

    @property
    def reconciliation(self) -> pd.DataFrame:
        """Paid and case reserves as read = kept + rejected + left out + not a payment."""
        return as_table(self.facts.reconciliation).to_pandas()

    def table(self, name: str) -> pd.DataFrame:
        """A clean table, as a DataFrame.

        Args:
            name: "claims", "payments", "policies", "exposure", "rejects", "reconciliation" or,
                where the input is triangles, "triangle_cells".

        Example:
            >>> portfolio.table("payments")["paid"].sum()
        """
        if name == "reconciliation":
            return self.reconciliation
        names = [
            *KINDS,
            "rejects",
            "reconciliation",
            "left_out",
            *["triangle_cells"] * (self.facts.layout == "triangles"),
        ]
        if name not in names:
            raise InputError(f"No table {name!r}: use {', '.join(names)}.")
        return self._data.connection.table(name).df()

    def snapshot(
        self, day: Day | None = None, lag_days: int | None = None, window_years: int | None = None
    ) -> Snapshot:
        """What was known at the end of a day: the `Snapshot` that a model is fitted to.

        Args:
            day: a date, or text such as "2024-12-31"; by default the last evaluation date. Any day
                will do for a model of daily dates; triangles need the end of a period.
            lag_days: reports of so many days after it count as known IBNR. By default the
                settings', which is 0.
            window_years: fit on so many of the last calendar years; by default the settings', which
                is all. Every accident period is still reserved.

        Example:
            >>> portfolio.snapshot("2023-12-31", lag_days=5).late_claims
        """
        changes = {"lag_days": lag_days, "window_years": window_years}
        valuation = self.settings.changed(valuation=changes).valuation
        lag = valuation.lag_days
        chosen = as_date(day) if day else valuation.as_of or self.facts.default_date(lag)
        if self.facts.layout in ("loss_run", "triangles") or self.facts.resolution not in (
            "day",
            "week",
        ):
            self.facts.require_evaluation_date(chosen, lag)
        return self._data.snapshot(chosen, lag, valuation.window_years)

    def recommend(self, as_of: Day | None = None) -> Forecast:
        """The recommended `Forecast` of a run with these settings. Nothing is stored.

        It fits the settings' models at the evaluation date and at `history` earlier ones, blends
        them, and applies the tail, the judgement and the selections.

        Args:
            as_of: the evaluation date; by default the settings', or else the last that the data
                cover.

        Example:
            >>> settings = {"valuation": {"history": 1}, "models": {"use": ["cape_cod"]}}
            >>> book = Portfolio(triangles="data/triangles.csv", segment="line", settings=settings)
            >>> book.recommend("2023-12-31").table("reserve_bridge")
        """
        from reserving_lib.runs.blending import recommend

        settings = self.settings.changed(valuation={"as_of": as_of and as_date(as_of)})
        return recommend(settings, self.facts, self.snapshot, self.actuals)

    def actuals(self, day: Day) -> Actuals:
        """What came after an evaluation date, for `backtest` to score a forecast made there.

        Args:
            day: that date, the end of a period.

        Example:
            >>> portfolio.actuals("2023-12-31").observed  # the quarters since
            4
        """
        self.facts.require_evaluation_date(as_date(day))
        return self._data.actuals(as_date(day), workload=True)

    def nowcast(self, forecast: Forecast, day: Day | None = None) -> pd.DataFrame:
        """A forecast rolled forward to a later day, with the rows of `reserving_lib.nowcast`.

        Args:
            forecast: of these claims at an earlier date, from `recommend` or from any model.
            day: any day that the data cover; by default the last.

        Example:
            >>> portfolio.nowcast(ChainLadder().fit(snapshot).forecast(100), "2024-02-15")
        """
        from reserving_lib.evaluation.nowcast import nowcast
        from reserving_lib.runs.nowcasting import day_of, incurred_chain_ladder

        today = self._data.snapshot(day_of(self.facts, as_date(day) if day else None))
        on_incurred = incurred_chain_ladder(
            forecast,
            self.settings,
            lambda: forecast.snapshot or self.snapshot(forecast.evaluation_date),
        )
        selections = self.settings.selection
        return nowcast(forecast, today, on_incurred, self.facts.valuations, selections)

    def backtest_watchlist(self, watchlist: pd.DataFrame) -> pd.DataFrame:
        """What became of the claims on a watchlist, as the table `watchlist_backtest` has it.

        Args:
            watchlist: the table of that name, of one or several earlier evaluation dates.

        Example:
            >>> def scored(day):
            ...     return portfolio.backtest_watchlist(portfolio.recommend(day).table("watchlist"))
        """
        needed = ("evaluation_date", "claim_id", "case_reserve", "expected", "chance_of_overrun")
        if missing := [name for name in needed if name not in watchlist]:
            raise InputError(f"The watchlist lacks {', '.join(missing)}: take it from table().")
        tables = {name: self.table(name) for name in ("claims", "payments")}
        return query_frames("watchlist_backtest", {}, watchlist=watchlist, **tables)


def _read(inputs: Mapping[str, Sequence[Input]], settings: Settings) -> CleanData:
    connection = connect()
    return CleanData(connection, build_clean_tables(connection, inputs, settings))


def _inputs(data: Any, kind: str, settings: Settings) -> Sequence[Input]:
    if isinstance(data, Mapping):
        return [_titled(each, title) for title, each in data.items()]
    if is_chainladder(data):
        return [long_form(data)]
    if isinstance(data, pd.DataFrame):
        return [data]
    paths = [data] if isinstance(data, str | PathLike) else data or settings.inputs[kind].files
    frames = [item for item in paths if isinstance(item, pd.DataFrame)]
    names = [str(item) for item in paths if not isinstance(item, pd.DataFrame)]
    return [*find_files(names, kind), *frames]


def _titled(data: Any, title: str) -> pd.DataFrame:
    if is_chainladder(data):
        return long_form(data, title)
    titled = data.copy(deep=False)
    titled.attrs = {"title": title}
    return titled
