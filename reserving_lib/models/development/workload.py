"""Open claims, closures and payments by future period (Crevecoeur 2020, section 3.2.3)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.flows import with_total
from reserving_lib.domain.snapshot import ALL, Snapshot
from reserving_lib.models.development.terms import State

YEARS = 5
# A claim's period has a code: 1 for a payment, plus 2 if it ends open or 4 if the claim closes.
_CODES = 6
_MEASURES = {"open_claims": [2, 3], "closures": [4, 5], "payments": [1, 3, 5]}


def event_codes(now: State) -> Ints:
    """A closed claim that pays and stays closed has a payment, but no closure."""
    closes = now["close"]
    return ((now["size"] > 0) + 2 * (1 - closes) + 4 * closes * now["open"]).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Events:
    """How often each code comes up, (paths, segments, periods + 1, codes). The last period stands
    for all later ones."""

    counts: Floats

    @classmethod
    def none(cls, paths: int, segments: int, periods: int) -> "Events":
        return cls(np.zeros((paths, segments, periods + 1, _CODES)))

    def add(self, path: Ints, segment: Ints, ahead: Ints, codes: Ints) -> None:
        _, segments, periods, _ = self.counts.shape
        cell = (path * segments + segment) * periods + np.minimum(ahead, periods - 1)
        np.add.at(self.counts.reshape(-1), cell * _CODES + codes, 1.0)


def workload_table(
    snapshot: Snapshot,
    central: list[Events],
    varied: list[Events],
    fitted: Bools,
    has_status: bool,
) -> pd.DataFrame:
    """The lists hold the reported claims' paths and then any of the unreported claims'.

    Without a status only the payments are told.
    """
    claims = "all" if len(central) > 1 else "reported"
    measures = list(_MEASURES) if has_status else ["payments"]
    names = np.array(snapshot.segments, dtype=object)[fitted]

    def counted(parts: list[Events]) -> Floats:
        """(measures, paths, segments and their total, periods)."""
        codes = np.sum([part.counts[:, fitted, :-1] for part in parts], axis=0)
        counts = np.array([codes[..., _MEASURES[name]].sum(axis=-1) for name in measures])
        return counts if snapshot.segments == (ALL,) else with_total(counts, axis=2)

    expected = counted(central).mean(axis=1)
    # The k-th of n paths has k / (n + 1) of the outcomes below it, however few the paths are.
    low, high = np.quantile(counted(varied), [0.05, 0.95], axis=1, method="weibull")
    measure, segment, period = np.indices(expected.shape).reshape(3, -1)
    columns = {
        "claims": claims,
        "measure": np.array(measures, dtype=object)[measure],
        "segment": np.append(names, ALL)[segment],
        "calendar_period": snapshot.future_periods(expected.shape[2]).astype("M8[s]")[period],
        "expected": expected.ravel(),
        "q05": low.ravel(),
        "q95": high.ravel(),
    }
    return pd.DataFrame(columns)
