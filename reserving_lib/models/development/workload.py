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
    return (2 + now["close"] * (4 * now["open"] - 2)).astype(np.int64) + (now["size"] > 0)


@dataclass(frozen=True, eq=False)
class Events:
    """How often each code comes up, (codes, segments, periods + 1, paths). The last period stands
    for all later ones."""

    counts: Floats

    @classmethod
    def none(cls, paths: int, segments: int, periods: int) -> "Events":
        return cls(np.zeros((_CODES, segments, periods + 1, paths)))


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
        by_code = np.asarray(sum(part.counts for part in parts))[:, fitted, :-1]
        counts = np.array([by_code[_MEASURES[x]].sum(axis=0) for x in measures]).transpose(
            0, 3, 1, 2
        )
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
