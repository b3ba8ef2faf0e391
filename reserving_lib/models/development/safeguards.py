"""Where the run-off seen says too little, the case reserves count: for a young or thin book, and
for an open claim far larger than any other."""

from dataclasses import dataclass

import numpy as np
import scipy

from reserving_lib.domain.arrays import Floats
from reserving_lib.models.development.history import History

_MOST_OUTSIZED = 3
_USUAL_RANK = 10  # the claim, counted from the largest, to whose size an outsized one is brought
_MATERIAL = 0.05  # of all case reserves
# The settlements at which the layers and the case reserves count alike. The cheap claims settle
# first, so early savings on the reserves prove much less than early overruns.
_FOR_SAVINGS, _FOR_OVERRUNS = 100.0, 10.0
_FACTORS = (0.6, 2.5)
_UNPROVEN_SD = 0.3


def outsized(history: History) -> Floats:
    """For each claim, the unit in which its amounts are simulated. It is 1 but for the few whose
    case reserve is twice what any of the rest ever had, which the layers know nothing about."""
    reserve = history.events["reserve"]
    peaks = np.maximum.reduceat(reserve, np.flatnonzero(history.is_report))
    peaks, latest = np.sort(peaks[peaks > 0])[::-1], reserve[history.is_latest]
    if len(peaks) < 3 * _USUAL_RANK:
        return np.ones(len(latest))
    beyond = latest > max(2 * peaks[_MOST_OUTSIZED], _MATERIAL * latest.sum())
    return np.where(beyond, latest / peaks[_USUAL_RANK - 1], 1.0)


@dataclass(frozen=True)
class Credibility:
    """How far the layers are believed against the case reserves."""

    settlements: float = np.inf  # of reserved claims, times the share of the money that has run off

    @classmethod
    def of(cls, history: History, units: Floats) -> "Credibility":
        events = history.events
        unit = units[events["claim"]]
        reserved = (np.roll(events["reserve"], 1) > 0) & ~history.is_report
        paid = float((events["net"] / unit)[reserved].clip(0).sum())
        unpaid = float((events["reserve"] / unit)[history.is_latest].sum())
        if unpaid == 0:
            return cls()
        return cls(np.count_nonzero(reserved & (events["open"] == 0)) * paid / (paid + unpaid))

    def _doubt(self, needed: float) -> float:
        return needed / (needed + self.settlements)

    def factor(self, modelled: float, case_reserves: float) -> float:
        """What moves the modelled reserve of some claims to its geometric blend with theirs."""
        if modelled <= 0 or case_reserves <= 0:
            return 1.0
        doubt = self._doubt(_FOR_SAVINGS if modelled < case_reserves else _FOR_OVERRUNS)
        return float(np.clip((case_reserves / modelled) ** doubt, *_FACTORS))

    def errors(self, draws: int, rng: np.random.Generator) -> Floats:
        """Multipliers for the run-off that has not been seen yet, and that no parameter holds."""
        sd = _UNPROVEN_SD * self._doubt(_FOR_SAVINGS)
        return rng.lognormal(-0.5 * sd**2, sd, draws)


def phased_in(factor: float, payments: Floats) -> Floats:
    """Factors by period that move these payments by `factor` in all, and the later ones most:
    the layers' errors compound along a path."""
    shares = payments.clip(0)
    if factor == 1 or not shares.any():
        return np.ones(len(payments))
    shares = shares / shares.sum()
    gone = shares.cumsum() - shares / 2
    return np.exp(
        gone * scipy.optimize.brentq(lambda power: shares @ np.exp(power * gone) - factor, -50, 50)
    )
