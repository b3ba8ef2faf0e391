"""Snapshots and actuals from one version of the clean tables."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.accounts import BY
from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.given_triangles import Cells, TriangleSnapshot
from reserving_lib.domain.periods import MONTHS
from reserving_lib.domain.queries import Connection, sql
from reserving_lib.domain.snapshot import ALL, MISSING, Snapshot, period_parameters
from reserving_lib.intake.comparison import relabelled
from reserving_lib.intake.values.amounts import as_numbers
from reserving_lib.intake.values.segments import EVENT

_CLAIMS_NAMED = 5  # of each accident period, in what moved
_CLAIMS_AT_ONCE = 1_500_000  # sorting their payments takes several times their size


@dataclass(frozen=True, eq=False)
class CleanData:
    connection: Connection
    facts: Facts

    def snapshot(self, day: date, lag_days: int = 0, window_years: int | None = None) -> Snapshot:
        """What was known at the end of `day`. Levels, segments and types come from that alone."""
        facts, until = self.facts, day + timedelta(days=lag_days)
        facts.require_covered(day, lag_days)
        has_rows = facts.layout != "triangles" or "policies" in facts.rows
        tables = self._tables(day, until) if has_rows else [each.copy() for each in self._no_rows]
        claims, features, payments, policies, policy_features, *parts = tables
        exposure = _frame(self._read("snapshot/read_exposure", day=day))
        claims["segment"] = self._segments(claims["segment"])
        if EVENT in features:
            claims["event"] = features.pop(EVENT).astype("str").replace(MISSING, None)
        segments = claims["segment"].cat.categories
        make: Callable[..., Snapshot] = Snapshot
        if facts.layout == "triangles":
            cells = self._cells(day)
            segments = cells["segment"].cat.categories
            make = partial(
                TriangleSnapshot,
                cells=cells,
                step=MONTHS[facts.resolution],
                running_premium=facts.running_premium,
            )
        for frame in (policies, exposure):
            frame["segment"] = _spelled_as(frame["segment"], segments)
        known = int((claims["report_date"] <= pd.Timestamp(day)).sum())
        return make(
            evaluation_date=day,
            start=facts.start,
            periods=facts.periods,
            claims=claims.iloc[:known],
            features=features.iloc[:known],
            payments=payments,
            late_claims=claims.iloc[known:].reset_index(drop=True),
            late_features=features.iloc[known:].reset_index(drop=True),
            policies=policies,
            policy_features=policy_features,
            exposure=exposure,
            lag_days=lag_days,
            window_years=window_years,
            first_valuation=facts.first_valuation,
            stated_resolution=facts.stated_resolution,
            origin_grain=facts.origin_grain,
            origin_kind=None if facts.origins == "accident" else facts.origins,
            parts=parts[0] if parts else None,
        )

    def actuals(self, day: date, incurred: bool = True, workload: bool = False) -> Actuals:
        """What happened after `day`, in the complete periods up to `extracted`."""
        facts, periods = self.facts, self.facts.periods.ending_on(day)
        last = periods.last_end_by(facts.extracted)
        observed = int(periods.index(last) - periods.index(day))
        if facts.layout == "triangles":
            return Actuals.of_triangles(day, self._placed(day, last), observed)
        parameters = period_parameters(facts.start, facts.origin_periods, periods)
        parameters |= {"incurred": incurred and observed > 0, "workload": workload and observed > 0}
        cells = self._read("actuals", day=day, **parameters).to_pandas()
        cells["segment"] = cells["segment"].fillna(MISSING if facts.segmented else ALL)
        return Actuals(day, cells, observed)

    def claim_movements(self, since: date, day: date) -> pd.DataFrame:
        """The claims behind what came between two dates, on the accidents up to the first."""
        facts, origins = self.facts, self.facts.origin_periods
        periods = {"origin_months": origins.months, "origin_year_end": origins.year_end_month}
        rows = self._read(
            "claim_movements", since=since, day=day, most=_CLAIMS_NAMED, **periods
        ).to_pandas()
        return rows.assign(
            evaluation_date=pd.Timestamp(day),
            since=pd.Timestamp(since),
            segment=rows["segment"].fillna(MISSING if facts.segmented else ALL),
            accident_period=origins.last_day(origins.index(rows["accident_date"])),
        ).drop(columns=["origin", "accident_date"])

    def totals(self, day: date) -> dict[str, float]:
        """The claims reported and the amount paid by `day`, as far as the tables give them."""
        if self.facts.layout == "triangles":
            step, as_given = (
                MONTHS[self.facts.resolution],
                self.facts.resolution == self.facts.grain,
            )
            rows = self._read("triangle_totals", day=day, step=step, as_given=as_given).to_pylist()
            return {row["measure"]: row["amount"] for row in rows}
        return self._read("totals", day=day).to_pylist()[0]

    def relabelled(self, since: date, day: date) -> dict[str, str]:
        """The segments of `since` that have another name at `day`. Only a loss run has any."""
        return relabelled(self.connection, since, day) if self.facts.layout == "loss_run" else {}

    def segment_count(self) -> int:
        name = "triangle_segment_count" if self.facts.layout == "triangles" else "segment_count"
        return max(self._read(name)["segments"][0].as_py(), 1)

    def _tables(self, day: date, until: date) -> list[pd.DataFrame]:
        pa.default_memory_pool().release_unused()  # the last snapshot's
        self.connection.execute(sql("snapshot/policies"), {"day": day})
        self.connection.execute(sql("snapshot/claims"), {"day": day, "reports_until": until})
        claims, features = self._with_features("snapshot/read_claims", "claims")
        policies, policy_features = self._with_features("snapshot/read_policies", "policies")
        rows = pa.concat_tables(
            self._read("snapshot/read_payments", day=day, first=first, stop=first + _CLAIMS_AT_ONCE)
            for first in range(0, max(len(claims), 1), _CLAIMS_AT_ONCE)
        )
        parts = [_frame(self._read("snapshot/read_parts", day=day))] if self.facts.apart else []
        self.connection.execute(sql("snapshot/drop"))
        return [claims, features, _frame(rows), policies, policy_features, *parts]

    @cached_property
    def _no_rows(self) -> list[pd.DataFrame]:
        """Beside triangles these tables are empty, and take longer to query than a model to fit."""
        return self._tables(self.facts.extracted, self.facts.extracted)

    def _cells(self, day: date) -> pd.DataFrame:
        table = self._read("snapshot/read_cells", day=day)
        cells = _frame(table.drop_columns("segment"))
        return cells.assign(segment=self._segments(pd.Series(_levels(table["segment"]))))

    def _placed(self, day: date, last: date) -> Cells:
        """The cells up to `last`, on the accident periods and the calendar of `day`."""
        facts, cells = self.facts, self._cells(last)
        origins = facts.origin_periods
        count = int(origins.index(day) - origins.index(facts.start)) + 1
        cells = cells[cells["origin_start"] <= pd.Timestamp(day)]
        calendar, step = facts.periods.ending_on(day), MONTHS[facts.resolution]
        return Cells(cells, step, facts.start, origins, calendar, count, last)

    def _read(self, name: str, **parameters: Any) -> pa.Table:
        return self.connection.sql(sql(name), params=parameters or None).to_arrow_table()

    def _with_features(self, name: str, kind: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        table = self._read(name)
        names = [field.name for field in table["attributes"].type]
        columns = dict(zip(names, table["attributes"].flatten(), strict=True))
        frame = _frame(table.drop_columns("attributes"))
        frame.insert(1, "segment", _levels(columns.pop("segment")))
        codes = self.facts.categorical.get(kind, ())
        features = {
            name: _feature(column, name in (*codes, EVENT) or name.startswith(BY))
            for name, column in columns.items()
        }
        frame = frame.assign(**{n: features.pop(n) for n in list(features) if n.startswith(BY)})
        return frame, pd.DataFrame(features, index=frame.index)

    def _segments(self, column: pd.Series) -> pd.Categorical:
        if not self.facts.segmented or column.empty:
            return pd.Categorical.from_codes(np.zeros(len(column), dtype=np.int8), [ALL])
        return _with_missing(column.array)


def _frame(table: pa.Table) -> pd.DataFrame:
    types = [pa.timestamp("s") if pa.types.is_date(f.type) else f.type for f in table.schema]
    return table.cast(pa.schema(zip(table.column_names, types, strict=True))).to_pandas()


def _levels(column: pa.ChunkedArray) -> pd.Categorical:
    levels = sorted(pc.unique(column).drop_null().to_pylist(), key=str.casefold)
    codes = pc.index_in(column, pa.array(levels, column.type)).fill_null(-1).to_numpy()
    return pd.Categorical.from_codes(codes, pd.Index(levels, dtype="str"))


def _with_missing(values: pd.Categorical) -> pd.Categorical:
    if not values.isna().any():
        return values
    return (values if MISSING in values.categories else values.add_categories(MISSING)).fillna(
        MISSING
    )


def _feature(column: pa.ChunkedArray, categorical: bool) -> Any:
    if pa.types.is_floating(column.type):
        return column.to_numpy()
    values = _levels(column)
    # Text that turned up only after the evaluation date must not make a number a category.
    levels = pa.array(list(values.categories), pa.large_string())
    if not categorical and len(levels) == 0:
        return np.full(len(values), np.nan)
    if not categorical and (numbers := as_numbers(levels)) is not None:
        return np.append(numbers.to_numpy(zero_copy_only=False), np.nan)[values.codes]
    return _with_missing(values)


def _spelled_as(column: pd.Series, segments: pd.Index) -> pd.Categorical:
    """Policies' or exposure's segments in the claims' spelling."""
    spelling = {name.casefold(): name for name in segments}
    values = pd.Categorical(column)
    if len(values.categories) == 0:
        return values
    return _with_missing(
        values.rename_categories(
            [spelling.get(name.casefold(), name) for name in values.categories]
        )
    )
