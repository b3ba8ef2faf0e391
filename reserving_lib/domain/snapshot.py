"""What was known at the end of an evaluation date: all that a model ever sees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Days, Floats, Ints
from reserving_lib.domain.assumptions import Picks
from reserving_lib.domain.errors import InputError, Skip
from reserving_lib.domain.exposure import earned_by_day, running_period
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.grid import Grid
from reserving_lib.domain.periods import (
    Grain,
    Periods,
    Resolution,
    as_days,
    coarsest,
    is_month_end,
    resolution_of,
)
from reserving_lib.domain.prices import Prices
from reserving_lib.domain.queries import query_frames
from reserving_lib.domain.triangle import Triangle

ALL = "(all)"
MISSING = "(missing)"

TriangleMeasure = Literal["reported_count", "paid", "incurred", "closed_count"]
TRIANGLES: tuple[TriangleMeasure, ...] = get_args(TriangleMeasure)
_OPTIONAL = ("origin_kind", "parts", "prices", "picks")  # they count in the hash only where set


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot:
    """What was known at the end of an evaluation date, and all that a model sees.

    `Portfolio.snapshot` makes one. Rows stand in an order that does not depend on the input's, and
    indexes are 0, 1, 2, ... Where the input is triangles there are no claims: use `triangle`.

    Attributes:
        evaluation_date, start: the last and the first day of the accidents that it covers.
        periods, origin_grain: the development periods, and the accident periods' grain if coarser.
        claims: reported by the evaluation date, in order of report. `claim_id`, `segment`
            (categorical), `accident_date`, `report_date`, `settlement_date` (NaT while open, or
            where the data have none), `policy` (row of `policies` that covers the accident, else
            -1), `policy_id` and, if the data have one, `event`.
        features: a row per claim; each column is categorical, or float with NaN where missing.
        payments: by claim, then date. `claim` (row of `claims`), `payment_date`, `paid`,
            `case_reserve` (outstanding after the row; NaN where not stated) and `is_open` (status
            after the row: 1, 0, or NaN where not stated).
        late_claims, late_features: accidents up to the evaluation date that were reported in the
            `lag_days` after it. They are part of the IBNR.
        policies: begun by the evaluation date. `policy_id`, `segment` (NaN where not known),
            `start_date`, `end_date` (inclusive), `exposure` (units insured) and `premium` (for the
            term); `policy_features` has a row for each.
        exposure: periods ended by the evaluation date. `segment`, `start_date`, `end_date`,
            `exposure` and earned `premium`.
        window_years: the last calendar years that a model may learn from; None is all.
        first_valuation: of a loss run, on which all earlier payments are lumped.
        stated_resolution: how finely the dates are known, if the settings say.
        origin_kind: "underwriting" or "report", where that date stands for the accident's.
        parts: what of `payments` is developed apart. `claim`, `payment_date`, `part` ("expenses"
            or "recoveries"), `paid` and `case_reserve_change`.
        prices, picks: of a segment's basis. With `prices` the triangles are in today's money.

    Example:
        >>> snapshot = portfolio.snapshot("2023-12-31")
        >>> snapshot.segments, snapshot.measures, snapshot.claims.head()
    """

    evaluation_date: date
    start: date
    periods: Periods
    claims: pd.DataFrame
    features: pd.DataFrame
    payments: pd.DataFrame
    late_claims: pd.DataFrame
    late_features: pd.DataFrame
    policies: pd.DataFrame
    policy_features: pd.DataFrame
    exposure: pd.DataFrame
    lag_days: int = 0
    window_years: int | None = None
    first_valuation: date | None = None  # loss runs: all earlier payments are lumped on this date
    stated_resolution: Resolution | None = None
    origin_grain: Grain | None = None  # of the accident periods, where coarser than `periods`
    origin_kind: str | None = None
    parts: pd.DataFrame | None = None
    prices: Prices | None = None
    picks: Mapping[str, Picks] | None = None  # by triangle

    def __repr__(self) -> str:
        return (
            f"Snapshot({self.evaluation_date}, {self.periods.grain}, {len(self.claims):,} claims, "
            f"{len(self.payments):,} payments, {len(self.policies):,} policies)"
        )

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything that a model can see."""
        values = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return fingerprint(*(v for n, v in values.items() if n not in _OPTIONAL or v is not None))

    @cached_property
    def segments(self) -> tuple[str, ...]:
        return tuple(self.claims["segment"].cat.categories)

    @cached_property
    def segment_index(self) -> Ints:
        """Each claim's position in `segments`."""
        return self.claims["segment"].cat.codes.to_numpy().astype(np.int64)

    @cached_property
    def origin_periods(self) -> Periods:
        return replace(self.periods, grain=self.origin_grain or self.periods.grain)

    @cached_property
    def calendar(self) -> Periods:
        """The triangles' calendar periods, the last of which ends on the evaluation date."""
        return self.periods.ending_on(self.evaluation_date)

    @property
    def stride(self) -> int:
        """The development periods in an accident period."""
        return self.origin_periods.months // self.periods.months

    @property
    def is_square(self) -> bool:
        """Whether accident periods and calendar periods are the same."""
        return self.stride == 1 and self.periods.is_end(self.evaluation_date)

    @cached_property
    def origins(self) -> Days:
        """The last day of every accident period, empty ones included."""
        first, last = self.origin_periods.index([self.start, self.evaluation_date])
        return self.origin_periods.last_day(np.arange(first, last + 1))

    @cached_property
    def ages(self) -> Ints:
        """Each origin's development at the evaluation date."""
        return self._calendar_of(self.evaluation_date) - self.stride * np.arange(len(self.origins))

    @cached_property
    def edges(self) -> Ints:
        """The last development of each segment's own triangle, which begins with its claims."""
        edges = np.zeros(len(self.segments), dtype=np.int64)
        cells = self.counts
        np.maximum.at(edges, cells["segment"].to_numpy(), self.ages[cells["origin"].to_numpy()])
        return edges

    @property
    def first_age(self) -> int:
        """An origin's age at development 0, in months."""
        return self.periods.age_at(self.evaluation_date)

    @cached_property
    def earned_share(self) -> float:
        """How much of the last accident period has gone by, in whole months."""
        periods = self.origin_periods
        return (
            1
            - (periods.year_end_month - self.evaluation_date.month)
            % periods.months
            / periods.months
        )

    @property
    def date_before(self) -> date:
        """The evaluation date before this one. At the monthly grain that is a quarter earlier."""
        return self.calendar.end_of(
            self.evaluation_date, -3 if self.periods.grain == "month" else -1
        )

    def period_of(self, dates: Any) -> Ints:
        """The accident period of each date, counted from the first origin."""
        return self.origin_periods.index(dates) - self.origin_periods.index(self.start)

    def _calendar_of(self, day: date) -> int:
        first = self.origin_periods.start_of(self.start)
        return int(self.calendar.index(day) - self.calendar.index(first))

    def future_periods(self, count: int) -> Days:
        """The last days of the first `count` periods that end after the evaluation date."""
        first = self.periods.index(self.evaluation_date + timedelta(days=1))
        return self.periods.last_day(first + np.arange(count))

    @cached_property
    def grid(self) -> Grid:
        """The finest time axis on which both accident and report dates are known."""
        accident, report = self.claims["accident_date"], self.claims["report_date"]
        of_accident, of_report = resolution_of(accident), resolution_of(report)
        resolution = self.stated_resolution or coarsest(of_accident, of_report)
        if coarsest(resolution, self.periods.grain) != self.periods.grain:
            resolution = self.periods.grain
        grid = Grid(resolution, self.start, self.periods.year_end_month)
        if resolution != "week":
            return grid
        week_end = report.iloc[0].date() if of_report == "week" else self.evaluation_date
        offset = (week_end - accident.iloc[0].date()).days % 7 if of_accident == "week" else 0
        return replace(grid, week_end=week_end, accident_offset=offset)

    @property
    def reports_until(self) -> date:
        return self.evaluation_date + timedelta(days=self.lag_days)

    @property
    def fit_from(self) -> date:
        """The first calendar day whose reports a model may learn from (`window_years`)."""
        if self.window_years is None:
            return self.start
        following = pd.Timestamp(self.evaluation_date + timedelta(days=1))
        return max(self.start, (following - pd.DateOffset(years=self.window_years)).date())

    @property
    def fit_payments_from(self) -> date:
        """As `fit_from`, but also past a loss run's first valuation where that lumps periods."""
        if self.first_valuation is None or self._calendar_of(self.first_valuation) <= 0:
            return self.fit_from
        return max(self.fit_from, self.calendar.end_of(self.first_valuation) + timedelta(days=1))

    @property
    def has_claims(self) -> bool:
        """False where the input is triangles."""
        return True

    @cached_property
    def measures(self) -> tuple[TriangleMeasure, ...]:
        """The triangles that can be had."""
        has = (True, len(self.payments) > 0, self.has_case_reserves, self.has_status)
        return tuple(measure for measure, given in zip(TRIANGLES, has, strict=True) if given)

    @cached_property
    def has_payments(self) -> bool:
        return bool((self.payments["paid"] != 0).any())

    @cached_property
    def has_case_reserves(self) -> bool:
        return bool(self.payments["case_reserve"].notna().any())

    @cached_property
    def has_status(self) -> bool:
        settled = self.claims["settlement_date"].notna().any()
        return bool(settled or self.payments["is_open"].notna().any())

    @property
    def has_policies(self) -> bool:
        return len(self.policies) > 0

    @cached_property
    def is_open(self) -> Bools:
        """Whether each claim is open, by the later of its last status and its settlement."""
        settlement = as_days(self.claims["settlement_date"])
        is_open = np.isnat(settlement)
        stated = self.payments.dropna(subset="is_open").drop_duplicates("claim", keep="last")
        claim = stated["claim"].to_numpy()
        later = ~(as_days(stated["payment_date"]) <= settlement[claim])
        is_open[claim[later]] = stated["is_open"].to_numpy()[later] == 1
        return is_open

    @cached_property
    def case_reserve_change(self) -> Floats:
        """By how much each row of `payments` moves its claim's case reserve."""
        claim = self.payments["claim"]
        after = self.payments["case_reserve"].groupby(claim).ffill().fillna(0.0)
        return (after - after.groupby(claim).shift(fill_value=0.0)).to_numpy()

    @cached_property
    def counts(self) -> pd.DataFrame:
        """Non-empty cells: `segment`, `origin` (positions), `report_delay` (periods), `claims`."""
        return query_frames("cells/counts", self._parameters, claims=self._claim_keys)

    @cached_property
    def cube(self) -> pd.DataFrame:
        """Non-empty cells by `segment`, `origin`, `report_delay` and `payment_delay` (periods
        from the report): `paid`, `incurred` and `payments`, the number that are not zero."""
        payments = self.payments[["claim", "payment_date", "paid"]]
        change = self.case_reserve_change if self.has_case_reserves else 0.0
        payments = payments.assign(case_reserve_change=change)
        return query_frames(
            "cells/cube", self._parameters, claims=self._claim_keys, payments=payments
        )

    @cached_property
    def _closures(self) -> pd.DataFrame:
        """Non-empty cells: `segment`, `origin`, `development` and `closed`, less reopened."""
        claims = self._claim_keys.assign(settlement_date=self.claims["settlement_date"])
        stated = self.payments[["claim", "payment_date", "is_open"]].dropna()
        return query_frames(
            "cells/closures",
            self._parameters,
            claims=claims,
            statuses=stated.assign(position=np.arange(len(stated))),
        )

    @property
    def _claim_keys(self) -> pd.DataFrame:
        dates = self.claims[["accident_date", "report_date"]]
        return dates.assign(claim=np.arange(len(dates)), segment=self.segment_index)

    @property
    def _parameters(self) -> dict[str, Any]:
        return period_parameters(self.start, self.origin_periods, self.calendar)

    def triangle(
        self, measure: TriangleMeasure = "paid", by: Literal["accident", "report"] = "accident"
    ) -> Triangle:
        """The run-off `Triangle` of one measure, for every segment.

        Args:
            measure: "paid", "incurred", "reported_count" or "closed_count"; `measures` lists those
                that the data have.
            by: whether the origins are "accident" or "report" periods. The latter needs claims.

        Example:
            >>> snapshot.triangle("incurred").to_frame()
        """
        if (measure, by) in self._triangles:
            return self._triangles[measure, by]
        if not is_month_end(self.evaluation_date):
            raise Skip("triangles need an evaluation date at the end of a month")
        if measure not in TRIANGLES:
            raise InputError(f"No triangle of {measure!r}: use {', '.join(TRIANGLES)}.")
        triangle = self._triangle(measure, by)
        if self.prices and measure in ("paid", "incurred"):
            has_both = measure == "incurred" and self.has_case_reserves
            first = int(self._calendar_of(self.first_valuation)) if self.first_valuation else 0
            paid = self._triangle("paid", by) if has_both else None
            triangle = self.prices.real(triangle, paid, first)
        self._triangles[measure, by] = replace(
            triangle, periods=self.origin_periods, valued=self.evaluation_date
        )
        return self._triangles[measure, by]

    @cached_property
    def _triangles(self) -> dict[tuple[str, str], Triangle]:
        """Every model of a date asks for the same few."""
        return {}

    def _triangle(self, measure: TriangleMeasure, by: str) -> Triangle:
        cells, amounts = self._cells(measure)
        origin = cells["origin"].to_numpy()
        delays = cells.filter(["report_delay", "payment_delay", "development"]).to_numpy()
        development = delays.sum(axis=1)
        if by == "report":
            if not self.is_square or measure == "closed_count":
                raise Skip("there is no triangle by reporting period here")
            origin, development = origin + delays[:, 0], development - delays[:, 0]
        size = self.ages[0] + 1
        incremental = np.zeros((len(self.segments), len(self.origins), size))
        np.add.at(incremental, (cells["segment"].to_numpy(), origin, development), amounts)
        incremental[:, np.arange(size) > self.ages[:, None]] = np.nan
        counting = measure == "reported_count"
        first = self._calendar_of(self.fit_from if counting else self.fit_payments_from)
        return Triangle(measure, self.segments, self.origins, incremental, first, self.stride)

    def _cells(self, measure: TriangleMeasure) -> tuple[pd.DataFrame, Floats]:
        if measure == "reported_count":
            return self.counts, self.counts["claims"].to_numpy(dtype=float)
        if measure == "closed_count":
            return self._closures, self._closures["closed"].to_numpy(dtype=float)
        return self.cube, self.cube[measure].to_numpy(dtype=float)

    @cached_property
    def has_figures(self) -> Bools:
        """The origins in which any measure stands at other than zero, (segments, origins)."""
        return np.any([self.to_date(measure) != 0 for measure in self.measures], axis=0)

    @cached_property
    def has_begun(self) -> Bools:
        """The origins from each segment's first on, (segments, origins)."""
        return np.logical_or.accumulate(self.has_figures, axis=1)

    def to_date(self, measure: TriangleMeasure) -> Floats:
        """The cumulative amount of a `measure` at the evaluation date, (segments, origins).

        Example:
            >>> case_reserves = snapshot.to_date("incurred") - snapshot.to_date("paid")
        """
        if self.prices:
            return self.triangle(measure).latest
        cells, amounts = self._cells(measure)
        total = np.zeros((len(self.segments), len(self.origins)))
        np.add.at(total, (cells["segment"].to_numpy(), cells["origin"].to_numpy()), amounts)
        return total

    def lacking(self, measure: TriangleMeasure) -> Bools:
        """The origins that have other figures but none of this measure, (segments, origins)."""
        return np.zeros((len(self.segments), len(self.origins)), dtype=bool)

    def cautions(self, measure: TriangleMeasure) -> list[tuple[str, str]]:
        """Segments whose triangle holds more than was given, each with what was done."""
        return []

    @cached_property
    def exposure_carried_from(self) -> date | None:
        """The first day of an exposure period that is still running, and so is not yet known."""
        day = running_period(self.exposure, self.evaluation_date)
        return day + timedelta(days=1) if day and self._has_accidents_after(day) else None

    def volume_notes(self, what: Literal["exposure", "premium"]) -> list[str]:
        """What `earned` has had to assume."""
        note = (
            f"The {what} from {self.exposure_carried_from} is taken at the rate of the period "
            "before, since its own period has not ended. Give it by shorter periods to be exact."
        )
        return [note] if self.exposure_carried_from else []

    def _has_accidents_after(self, day: date) -> bool:
        """Or may have: that none is known says little if a year ago hardly any was known by now."""
        accidents, year = self.claims["accident_date"], pd.DateOffset(years=1)
        of_late = accidents > pd.Timestamp(day) - year
        by_then = self.claims["report_date"] <= pd.Timestamp(self.evaluation_date) - year
        is_too_soon = of_late.any() and (of_late & by_then).sum() < 3
        return bool(is_too_soon or (accidents > pd.Timestamp(day)).any())

    def earned_by_day(self, what: Literal["exposure", "premium"]) -> Floats | None:
        """Exposure (policy years) or premium, (segments, days from `start`); None if not given.

        Exposure that is not split by segment stands whole in each; such premium is not given.
        """
        if (key := f"{what} by day") not in self._volumes:
            window = (self.start, self.evaluation_date, self.exposure_carried_from)
            self._volumes[key] = earned_by_day(
                self.policies, self.exposure, what, self.segments, *window
            )
        volume = self._volumes[key]
        return None if volume is None else volume.copy()

    def earned(self, what: Literal["exposure", "premium"]) -> Floats | None:
        """What each accident period has earned, (segments, origins); None if it is not given.

        Args:
            what: "premium", or "exposure" in policy years. See also `earned_by_day`.

        Example:
            >>> paid_loss_ratios = snapshot.to_date("paid") / snapshot.earned("premium")
        """
        if what not in self._volumes:
            self._volumes[what] = self._earned(what)
        volume = self._volumes[what]
        return None if volume is None else volume.copy()

    @cached_property
    def _volumes(self) -> dict[str, Floats | None]:
        return {}

    def _earned(self, what: Literal["exposure", "premium"]) -> Floats | None:
        daily = self.earned_by_day(what)
        if daily is None:
            return None
        origin = self.period_of(as_days(self.start) + np.arange(daily.shape[1]))
        return np.add.reduceat(daily, np.flatnonzero(np.diff(origin, prepend=-1)), axis=1)

    def with_grain(self, periods: Periods) -> "Snapshot":
        return replace(self, periods=periods, origin_grain=None)

    def select(self, keep: Bools) -> "Snapshot":
        """The snapshot of some of the claims, with their payments. Segments and levels stay.

        Args:
            keep: True for each row of `claims` that stays, (claims,).

        Example:
            >>> injuries = snapshot.select((snapshot.features["claim_type"] == "injury").to_numpy())
        """

        def kept(rows: pd.DataFrame) -> pd.DataFrame:
            rows = _rows(rows, keep[rows["claim"].to_numpy()])
            return rows.assign(claim=(np.cumsum(keep) - 1)[rows["claim"].to_numpy()])

        return replace(
            self,
            claims=_rows(self.claims, keep),
            features=_rows(self.features, keep),
            payments=kept(self.payments),
            parts=None if self.parts is None else kept(self.parts),
        )

    def only(self, segments: Sequence[str]) -> "Snapshot":
        """The snapshot of some segments, on the same calendar.

        Args:
            segments: their names, in the order of `Snapshot.segments`.

        Example:
            >>> snapshot.only(["motor"]).triangle("paid")
        """
        if (names := tuple(segments)) == self.segments:
            return self
        if names not in self.derived:
            self.derived[names] = self._only(names)
        return self.derived[names]

    @cached_property
    def derived(self) -> dict[Any, Any]:
        """Snapshots made from this one, which every model of a date asks for."""
        return {}

    def _only(self, names: tuple[str, ...]) -> "Snapshot":
        def own(rows: pd.DataFrame) -> Bools:
            return np.asarray(rows["segment"].isin(names) | rows["segment"].isna())

        def named(claims: pd.DataFrame) -> pd.DataFrame:
            row = np.append(np.where(policies, np.cumsum(policies) - 1, -1), -1)
            segment = claims["segment"].cat.set_categories(names)
            return claims.assign(segment=segment, policy=row[claims["policy"].to_numpy()])

        def volumes(rows: pd.DataFrame) -> pd.DataFrame:
            """The whole book's premium is no segment's."""
            rows = _rows(rows, own(rows))
            return rows.assign(premium=rows["premium"].where(rows["segment"].notna()))

        policies, some = own(self.policies), self.select(own(self.claims))
        return replace(
            some,
            claims=named(some.claims),
            late_claims=named(_rows(self.late_claims, own(self.late_claims))),
            late_features=_rows(self.late_features, own(self.late_claims)),
            policies=volumes(self.policies),
            policy_features=_rows(self.policy_features, policies),
            exposure=volumes(self.exposure),
        )

    def at(self, day: date) -> "Snapshot":
        """The snapshot cut back to an earlier date, for validation. Segments and levels stay.

        Args:
            day: a `datetime.date` from `start` to the evaluation date.

        Example:
            >>> from datetime import date
            >>> snapshot.at(date(2022, 12, 31)).triangle("paid")
        """
        if not self.start <= day <= self.evaluation_date:
            raise InputError(
                f"{day} is outside the snapshot ({self.start} to {self.evaluation_date})."
            )
        end, last_report = pd.Timestamp(day), pd.Timestamp(day + timedelta(days=self.lag_days))
        policy_kept = (self.policies["start_date"] <= end).to_numpy()
        claims = pd.concat([self.claims, self.late_claims], ignore_index=True)
        features = pd.concat([self.features, self.late_features], ignore_index=True)
        claims["settlement_date"] = claims["settlement_date"].where(
            claims["settlement_date"] <= end
        )
        policy_row = np.append(np.where(policy_kept, np.cumsum(policy_kept) - 1, -1), -1)
        claims["policy"] = policy_row[claims["policy"].to_numpy()]
        known = (claims["report_date"] <= end).to_numpy()
        late = ~known & ((claims["accident_date"] <= end) & (claims["report_date"] <= last_report))
        return replace(
            self,
            evaluation_date=day,
            claims=claims,
            features=features,
            payments=_rows(self.payments, self.payments["payment_date"] <= end),
            parts=None
            if self.parts is None
            else _rows(self.parts, self.parts["payment_date"] <= end),
            late_claims=_rows(claims, late),
            late_features=_rows(features, late),
            policies=_rows(self.policies, policy_kept),
            policy_features=_rows(self.policy_features, policy_kept),
            exposure=_rows(self.exposure, self.exposure["end_date"] <= end),
        ).select(known)


def period_parameters(start: date, origins: Periods, calendar: Periods) -> dict[str, Any]:
    """The parameters of a query that counts accident periods and calendar periods."""
    return {
        "start": start,
        "origin_months": origins.months,
        "origin_year_end": origins.year_end_month,
        "months": calendar.months,
        "year_end": calendar.year_end_month,
    }


def _rows(frame: pd.DataFrame, keep: Any) -> pd.DataFrame:
    return frame.loc[np.asarray(keep)].reset_index(drop=True)
