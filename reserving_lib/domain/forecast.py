"""The one forecast that every model returns, and its tidy tables."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Days, Floats, Ints
from reserving_lib.domain.blocks import deviations, sums
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.flows import LABELS, Flows, Spread, resized, with_total
from reserving_lib.domain.notices import Notice
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.snapshot import ALL, Snapshot
from reserving_lib.domain.traits import Traits

MEASURES = ("ibnr_count", "rbns_paid", "ibnr_paid", "total_paid", "incurred_change")
PAID = ("rbns_paid", "ibnr_paid", "total_paid")
_CELLS_AT_ONCE = 1_000_000  # of a table's part
QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95, "q995": 0.995}


@dataclass(frozen=True, eq=False)
class Unread:
    """Draws that are fetched each time they are needed, so that many forecasts fit in memory."""

    count: int
    read: Callable[[str, int], Flows]  # a measure, with so many dated periods


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Expected amounts by segment, accident period and future period, with simulated draws.

    Every model returns one, and so do `Portfolio.recommend` and `Results.forecast`. Its methods
    give DataFrames with the columns of the result tables: `reserves()`, `ultimates()`,
    `forecasts()`, `uncertainty()` and `table(name)`.

    Attributes:
        flows: by measure, such as "total_paid" or "ibnr_count". Each has `expected`, of shape
            (segments, origins, future periods + 1), and draws `by_period` (draws, segments,
            future periods + 1) and `by_origin` (draws, segments, origins).
        segments, origins: the labels of those axes. An origin is its period's last day.
        to_date: what is known, such as "paid", each of shape (segments, origins).
        warnings, notes: sentences. Those with a `code` also have `figures`.
        evaluation_date, periods, model: its date, its calendar, and the model's name.
        options: the model's options that differ from its defaults, as text.
        tables: the model's own, by name.
        skipped: by measure, the segments that the model left out, and why.
        basis: "paid" or "incurred", whichever the payments follow from.
        unselected, ceded: the recommendation before selections, and the reinsurers' part.
        snapshot, edges, traits, included, offered, spreads, unread, by_segment: what the blend
            reads.

    Example:
        >>> forecast = ChainLadder().fit(snapshot).forecast(draws=200)
        >>> forecast.total("total_paid"), forecast.ultimates()
        >>> forecast.flows["total_paid"].by_origin.shape
        (200, 2, 24)
    """

    evaluation_date: date
    periods: Periods
    segments: tuple[str, ...]
    origins: Days
    to_date: Mapping[str, Floats]  # reported_count, paid, case_reserve or incurred, by origin
    flows: Mapping[str, Flows]  # by measure
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # what a reader should know, though nothing is amiss
    model: str = ""
    # By measure, the segments that the model left out, and why. Their flows are zero.
    skipped: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    edges: Ints | None = None  # see `periods_to_edge`
    basis: str = "paid"  # "incurred" where the payments follow from the case reserves' development
    snapshot: Snapshot | None = None  # that it was made from; a stored forecast has none
    unselected: "Forecast | None" = None  # the recommendation before its date's selections
    ceded: Flows | None = None  # the reinsurers' part of `total_paid`, draw by draw
    unread: Unread | None = None  # the draws of `flows`, if those have none
    traits: Traits | None = None  # of the model that made it
    # The parts of `total_paid` that no method gave, such as "excess" and "judgement"; and what
    # the blend may add to it: "outlier" and "fitted_tail". All are shaped like `expected`.
    # A count model may offer "new_pace": the part of its claims that is due to a change of pace.
    included: Mapping[str, Floats] = field(default_factory=dict)
    offered: Mapping[str, Floats] = field(default_factory=dict)
    spreads: Mapping[str, Spread] = field(default_factory=dict)  # by measure, see `spread`
    # Where its segments are on different bases: each one's `runs_off`, `tail_is_set` and `basis`.
    by_segment: Mapping[str, list[bool]] = field(default_factory=dict)
    options: str = ""

    @classmethod
    def of(
        cls,
        snapshot: Snapshot,
        flows: Mapping[str, Flows],
        tables: Mapping[str, pd.DataFrame] | None = None,
        warnings: Iterable[str] = (),
        notes: Iterable[str] = (),
        skipped: Mapping[str, Mapping[str, str]] | None = None,
    ) -> "Forecast":
        """A model's result. The total is added where both parts are given without it."""
        flows = dict(flows)
        if "total_paid" not in flows and {"rbns_paid", "ibnr_paid"} <= flows.keys():
            flows["total_paid"] = flows["rbns_paid"] + flows["ibnr_paid"]
        shape = (len(snapshot.segments), len(snapshot.origins))
        for measure, flow in flows.items():
            if measure not in MEASURES or flow.expected.shape[:2] != shape:
                raise ValueError(f"{measure} of shape {flow.expected.shape} does not fit {shape}")
        to_date = {}
        if "reported_count" in snapshot.measures:
            to_date["reported_count"] = snapshot.to_date("reported_count")
        if snapshot.has_payments or snapshot.has_case_reserves:
            to_date["paid"] = snapshot.to_date("paid")
        if snapshot.has_case_reserves:
            to_date["case_reserve"] = snapshot.to_date("incurred") - snapshot.to_date("paid")
        elif "incurred" in snapshot.measures:
            to_date["incurred"] = snapshot.to_date("incurred")
        return cls(
            snapshot.evaluation_date,
            snapshot.periods,
            snapshot.segments,
            snapshot.origins,
            to_date,
            {measure: flows[measure] for measure in MEASURES if measure in flows},
            dict(tables or {}),
            (*warnings, *skip_warnings(skipped or {}, flows)),
            tuple(notes),
            skipped=dict(skipped or {}),
            edges=np.maximum(snapshot.edges[:, None] - snapshot.ages, 0),
            snapshot=snapshot,
        )

    def __repr__(self) -> str:
        totals = ", ".join(f"{measure}={self.total(measure):,.1f}" for measure in self.flows)
        return f"Forecast({self.model}, {self.evaluation_date}, {totals})"

    @property
    def segments_and_total(self) -> tuple[str, ...]:
        return self.segments if self.segments == (ALL,) else (*self.segments, ALL)

    @property
    def amount_measure(self) -> str | None:
        """What its reserve is of: payments or, where the data have none, incurred amounts."""
        measure = "total_paid" if "paid" in self.to_date else "incurred_change"
        return measure if measure in self.flows else None

    @property
    def periods_to_edge(self) -> Ints:
        """How many future periods each origin has inside its triangle, (segments, origins)."""
        square = np.tile(np.arange(len(self.origins)), (len(self.segments), 1))
        return square if self.edges is None else self.edges

    def drawn(self, measure: str, horizon: int) -> Flows:
        """A measure's flows `with_horizon`, with their draws and errors even if `unread`."""
        if self.unread:
            return self.unread.read(measure, horizon)
        return self.flows[measure].with_horizon(horizon)

    def without_draws(self) -> "Forecast":
        """With its amounts and `spreads` alone, which take little memory."""
        count = self.draw_count(next(iter(self.flows))) if self.flows else 0
        flows = {measure: flow.without_draws() for measure, flow in self.flows.items()}
        unread = Unread(count, lambda measure, horizon: flows[measure].with_horizon(horizon))
        return replace(self, flows=flows, unread=unread)

    def draw_count(self, measure: str) -> int:
        return self.unread.count if self.unread else len(self.flows[measure].by_period)

    def fitted_segments(self, measure: str) -> Bools:
        return np.array([name not in self.skipped.get(measure, ()) for name in self.segments])

    def runs_off(self, measure: str) -> Bools:
        return self._each(f"runs_off.{measure}", self.flows[measure].runs_off)

    def tail_is_set(self, measure: str) -> Bools:
        return self._each(f"tail_is_set.{measure}", self.flows[measure].tail_is_set)

    @property
    def on_incurred(self) -> Bools:
        return self._each("on_incurred", self.basis == "incurred")

    def _each(self, name: str, otherwise: bool) -> Bools:
        return np.array(self.by_segment.get(name, [otherwise] * len(self.segments)), dtype=bool)

    def spread(self, measure: str) -> Spread:
        """The standard deviations of a measure's draws. A stored fit has them at hand."""
        if measure in self.spreads:
            return self.spreads[measure]
        flow = self.drawn(measure, self.flows[measure].horizon)
        return Spread.of(flow, self.periods.per_year)

    def own(self, measure: str, rows: Ints | slice = slice(None)) -> Floats:
        """The expected amounts without those that are `included`, of all segments or of some."""
        expected = self.flows[measure].expected[rows]
        for part in self.included.values() if measure == "total_paid" else ():
            expected = expected - resized(part[rows], expected.shape[2] - 1)
        return expected

    def past_edge(self, cells: Floats) -> Floats:
        """What falls past each origin's edge, of cells shaped like a measure's `expected`."""
        horizon = cells.shape[-1] - 1
        first = np.minimum(self.periods_to_edge, horizon)[..., None]
        return cells * (np.arange(horizon + 1) >= first)

    def tail(self, measure: str) -> Floats:
        """The expected amounts past the edge, (segments, origins)."""
        return self.past_edge(self.flows[measure].expected).sum(axis=2)

    def own_tail(self) -> Floats:
        """The tail of the payments, without what is `included`: the column `tail`."""
        return self.past_edge(self.own("total_paid")).sum(axis=2)

    def calendar_periods(self, count: int) -> Days:
        first = self.periods.index(self.evaluation_date + timedelta(days=1))
        return self.periods.last_day(first + np.arange(count))

    def total(self, measure: str) -> float:
        """The expected amount to full run-off, over all segments that the model fitted.

        Args:
            measure: "total_paid" (the reserve), "rbns_paid", "ibnr_paid" (pure IBNR), "ibnr_count"
                or "incurred_change". `flows` has those that the model gives.

        Example:
            >>> forecast.total("total_paid")
        """
        if measure not in self.flows:
            raise InputError(f"{self.model} gives {', '.join(self.flows)}, not {measure!r}.")
        return float(self.flows[measure].expected.sum())

    def forecasts(self) -> pd.DataFrame:
        """The `expected` amount of every future cell that is not zero.

        A row is a measure, segment, accident_period and calendar_period, each period named by its
        last day. The calendar period is NaT for an amount that has no date.

        Example:
            >>> payments = forecast.forecasts().query("measure == 'total_paid'")
            >>> payments.groupby("calendar_period")["expected"].sum()
        """
        return pd.concat(self.forecasts_in_parts(), ignore_index=True)

    def forecasts_in_parts(self) -> Iterator[pd.DataFrame]:
        """The rows of `forecasts`, of which a large book has tens of millions."""
        names = pd.array(self.segments, dtype="str")
        for measure, flow in self.flows.items():
            dates = np.append(self.calendar_periods(flow.horizon), np.datetime64("NaT"))
            step = _CELLS_AT_ONCE // flow.expected[0].size + 1
            for first in range(0, len(names), step):
                cells = flow.expected[first : first + step]
                segment, origin, period = np.nonzero(cells)
                columns = {
                    "measure": measure,
                    "segment": names.take(first + segment),
                    "accident_period": self.origins.astype("M8[s]")[origin],
                    "calendar_period": dates.astype("M8[s]")[period],
                    "expected": cells[segment, origin, period],
                }
                yield self.labelled(pd.DataFrame(columns))

    def reserves(self) -> pd.DataFrame:
        """Mean, standard deviation and quantiles for the next year and to full run-off.

        A row is a measure, a segment or the total "(all)", and a `horizon`: "next_year" or
        "ultimate". The columns are mean, sd, q05, q25, q50, q75, q95 and q995.

        Example:
            >>> forecast.reserves().query("measure == 'total_paid' and horizon == 'ultimate'")
        """
        rows = []
        for measure, flow in self.flows.items():
            next_year = min(self.periods.per_year, flow.horizon)
            for horizon, stop in (("next_year", next_year), ("ultimate", None)):
                mean = with_total(flow.expected[:, :, :stop].sum(axis=(1, 2)))
                draws = with_total(sums(flow.by_period, stop), axis=1)
                sd = draws.std(axis=0)
                if stop is None and flow.errors and flow.errors.origin_sd is not None:
                    sd = np.hypot(flow.errors.process_sd, flow.errors.estimation_sd)
                quantiles = np.quantile(draws, list(QUANTILES.values()), axis=0)
                rows += [
                    (measure, segment, horizon, mean[at], sd[at], *quantiles[:, at])
                    for at, segment in enumerate(self.segments_and_total)
                    if segment not in self.skipped.get(measure, ())
                ]
        columns = ["measure", "segment", "horizon", "mean", "sd", *QUANTILES]
        return self.labelled(pd.DataFrame(rows, columns=columns))

    def ultimates(self) -> pd.DataFrame:
        """What is known and what is expected, by segment and accident period.

        `ultimate` is `paid` + `reserve`, and `incurred` is `paid` + `case_reserve`. `rbns` and
        `ibnr` split the reserve between reported and unreported claims, so `ibnr` is pure IBNR.
        `tail`, `excess` and `judgement` are parts of the reserve. What the model does not give is
        NaN.

        Example:
            >>> table = forecast.ultimates()
            >>> market_ibnr = table["ultimate"] - table["incurred"]
        """
        nothing = np.full((len(self.segments), len(self.origins)), np.nan)
        blank = {m: np.where(self.fitted_segments(m), 0.0, np.nan)[:, None] for m in self.flows}
        ahead = {m: flow.expected.sum(axis=2) + blank[m] for m, flow in self.flows.items()}
        reserve_sd, parts = nothing, dict.fromkeys(("tail", "excess", "judgement"), nothing)
        if total := self.flows.get("total_paid"):
            exact = total.errors.origin_sd if total.errors else None
            reserve_sd = (deviations(total.by_origin) if exact is None else exact) + blank[
                "total_paid"
            ]
            amounts = {name: part.sum(axis=2) for name, part in self.included.items()}
            amounts["tail"], none = self.own_tail(), np.zeros(nothing.shape)
            parts = {name: amounts.get(name, none) + blank["total_paid"] for name in parts}
        paid, case = (self.to_date.get(name, nothing) for name in ("paid", "case_reserve"))
        incurred = self.to_date.get("incurred", paid + case)
        ultimate = paid + ahead.get("total_paid", nothing)
        if "incurred" in self.to_date:
            ultimate = incurred + ahead.get("incurred_change", nothing)
        columns = {
            "reported_count": self.to_date.get("reported_count", nothing),
            "ibnr_count": ahead.get("ibnr_count", nothing),
            "paid": paid,
            "case_reserve": case,
            "rbns": ahead.get("rbns_paid", nothing),
            "ibnr": ahead.get("ibnr_paid", nothing),
            "reserve": ahead.get("total_paid", nothing),
            "reserve_sd": reserve_sd,
            "ultimate": ultimate,
            "incurred": incurred,
            **parts,
        }
        return self.labelled(self.by_origin(columns))

    def by_origin(self, columns: Mapping[str, Floats]) -> pd.DataFrame:
        """Arrays of shape (segments, origins) as a table."""
        keys = {
            "segment": np.repeat(np.array(self.segments, dtype=object), len(self.origins)),
            "accident_period": np.tile(self.origins, len(self.segments)),
        }
        return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})

    def uncertainty(self) -> pd.DataFrame:
        """Process and estimation error apart, where the model tells them apart.

        A row is a measure and a segment or the total, with `process_sd`, `estimation_sd` and, if
        the model has it, `one_year_sd`: that of the one-year claims development result.

        Example:
            >>> forecast.uncertainty().query("measure == 'total_paid'")
        """
        rows = [
            (
                measure,
                segment,
                errors.process_sd[at],
                errors.estimation_sd[at],
                np.nan if errors.one_year_sd is None else errors.one_year_sd[at],
            )
            for measure, flow in self.flows.items()
            if (errors := flow.errors)
            for at, segment in enumerate(self.segments_and_total)
            if segment not in self.skipped.get(measure, ())
        ]
        columns = ["measure", "segment", "process_sd", "estimation_sd", "one_year_sd"]
        return self.labelled(pd.DataFrame(rows, columns=columns))

    def skipped_segments(self) -> pd.DataFrame:
        rows = [(m, *each) for m, reasons in self.skipped.items() for each in reasons.items()]
        return self.labelled(pd.DataFrame(rows, columns=["measure", "segment", "reason"]))

    def table(self, name: str) -> pd.DataFrame:
        """One of the model's own tables, such as `development_factors` or `claim_reserves`.

        Args:
            name: one of the keys of `tables`.

        Example:
            >>> forecast.table("development_factors").query("measure == 'total_paid'")
        """
        if name not in self.tables:
            known = ", ".join(self.tables) or "none"
            raise InputError(f"{self.model} has no table {name!r}. Its tables: {known}.")
        return self.labelled(self.tables[name])

    def chart(self, measure: str | None = None) -> Any:
        """An Altair chart of the cumulative run-off with its 50% and 90% ranges.

        Args:
            measure: by default "total_paid" or, without it, the model's first.

        Example:
            >>> chart = forecast.chart("ibnr_count")
        """
        from reserving_lib.domain.charts import run_off_chart

        measure = measure or (
            "total_paid" if "total_paid" in self.flows else next(iter(self.flows))
        )
        self.total(measure)
        flow = self.flows[measure]
        return run_off_chart(flow, self.calendar_periods(flow.horizon), measure)

    def labelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame with this forecast's evaluation date and model in front."""
        labels = {"evaluation_date": pd.Timestamp(self.evaluation_date), "model": self.model}
        # In `weights` the model column names the members of the blend.
        frame = frame.copy(deep=False)
        for name in reversed(labels):
            frame.insert(0, name, frame.pop(name) if name in frame else labels[name])
        return frame


def skip_warnings(
    skipped: Mapping[str, Mapping[str, str]], flows: Mapping[str, Flows]
) -> list[str]:
    """One warning for each reason, naming its segments."""
    by_reason: dict[str, dict[str, None]] = {}
    for reasons in skipped.values():
        for segment, reason in reasons.items():
            by_reason.setdefault(reason, {})[segment] = None
    warnings: list[str] = []
    wholes = [m for m in flows if m not in ("rbns_paid", "ibnr_paid")]
    for reason, segments in by_reason.items():
        names, more = list(segments)[:8], len(segments) - 8
        rest = f" and {more} more (see skipped_segments)" if more > 0 else ""
        hit = [m for m in wholes if not segments.keys().isdisjoint(skipped.get(m, ()))]
        totals = " and ".join(LABELS[m].lower() for m in hit)
        total = f"total of {totals}" if 0 < len(hit) < len(wholes) else "total"
        text = f"Skipped for {', '.join(names)}{rest}, which its {total} leaves out: {reason}."
        warnings.append(Notice(text, "skipped_segment", count=len(segments)))
    return warnings
