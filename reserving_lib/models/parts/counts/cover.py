"""Policies cut into accident periods: the rows of `policy_ibnr`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import Snapshot

_CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class Cover:
    """A row for each policy and accident period that it covers, I_p(x, k) of eq. 3.7.

    Rows that cover the same accident steps share a *span*. There are a few thousand spans for
    millions of rows, so whatever depends on the delay law is computed by span.
    """

    snapshot: Snapshot
    policy: Ints  # (rows,), ascending, like the next two
    span: Ints
    years: Floats  # units insured × years covered up to the evaluation date
    origin: Ints  # (spans,), like the next two
    first: Ints  # accident steps, first ≤ step < stop
    stop: Ints

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Cover":
        policies, start = snapshot.policies, as_days(snapshot.start)
        days = start + np.arange((snapshot.evaluation_date - snapshot.start).days + 1)
        origin_of, step_of = snapshot.period_of(days), snapshot.grid.step(days)
        begins = np.maximum((as_days(policies["start_date"]) - start).astype(np.int64), 0)
        ends = np.minimum((as_days(policies["end_date"]) - start).astype(np.int64), len(days) - 1)
        live = np.flatnonzero(begins <= ends)
        periods = origin_of[ends[live]] - origin_of[begins[live]] + 1
        policy = np.repeat(live, periods)
        rank = np.arange(len(policy)) - np.repeat(periods.cumsum() - periods, periods)
        origin = origin_of[begins[policy]] + rank
        edges = np.searchsorted(origin_of, np.arange(len(snapshot.origins) + 1))
        first = np.maximum(begins[policy], edges[origin])
        last = np.minimum(ends[policy], edges[origin + 1] - 1)
        years = (
            policies["exposure"].fillna(1.0).to_numpy(float)[policy] * (last - first + 1) / 365.25
        )
        span, keys = pd.factorize(first * len(days) + last, sort=True)
        first, last = np.divmod(keys, len(days))
        return cls(
            snapshot, policy, span, years, origin_of[first], step_of[first], step_of[last] + 1
        )

    def average(self, running: Floats) -> Floats:
        """Each span's mean of what `running`, (steps + 1, columns), accumulates over the steps."""
        stop = np.minimum(self.stop, len(running) - 1)
        first = np.minimum(self.first, stop - 1)
        return (running[stop] - running[first]) / (stop - first)[:, None]

    def by_span(self, values: Floats) -> Floats:
        """Σ years × values over each span's rows: (policies, columns) -> (spans, columns)."""
        shape = (len(self.origin), len(self.snapshot.policies))
        return sparse.coo_array((self.years, (self.span, self.policy)), shape).tocsr() @ values

    def by_origin(self, values: Floats) -> Floats:
        """(spans, columns) summed to (origins, columns)."""
        total = np.zeros((len(self.snapshot.origins), values.shape[1]))
        np.add.at(total, self.origin, values)
        return total

    def by_row(self, of_policy: Floats, of_span: Floats) -> Floats:
        """Each row's inner product of its policy's values with its span's."""
        parts = [slice(at, at + _CHUNK) for at in range(0, len(self.policy), _CHUNK)]
        return np.concatenate(
            [np.einsum("rg,rg->r", of_policy[self.policy[p]], of_span[self.span[p]]) for p in parts]
        )

    def rows_of(self, claims: pd.DataFrame) -> Ints:
        """The row of each claim that has a policy."""
        matched: Bools = claims["policy"].to_numpy() >= 0
        size, claims = len(self.snapshot.origins), claims[matched]
        wanted = claims["policy"].to_numpy() * size + self.snapshot.period_of(
            claims["accident_date"]
        )
        keys = self.policy * size + self.origin[self.span]
        return np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)

    def table(self, expected: Floats, frequency: Floats) -> pd.DataFrame:
        columns = {
            "policy_id": self.snapshot.policies["policy_id"].array.take(self.policy),
            "accident_period": self.snapshot.origins.astype("datetime64[s]")[
                self.origin[self.span]
            ],
            "expected": expected,
            "frequency": frequency,
        }
        return pd.DataFrame(columns)
