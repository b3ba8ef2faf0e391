"""One BDEGP law for a set of claims, with n, m, κ and ε chosen from their delays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveFloat

from reserving_lib.distributions import BDEGP, Sample
from reserving_lib.distributions.fitting import search_whole_numbers, starts
from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.options import Options
from reserving_lib.learning.newton import Ridge, Solution, minimise
from reserving_lib.models.parts.counts import Reports

_ATOMS = (1, 2, 4, 8, 15)
_COMPONENTS = (1, 2, 3, 4, 5, 6)
_THRESHOLD_QUANTILES = (0.8, 0.9, 0.95, 0.98, 0.995)
_WIDTHS = (0.15, 0.5, 0.9)  # ε, as a share of the distance from n − ½ to κ
_BIN_RATIO = 1.08

# A search on the pooled delays spends shapes and a broad tail on differences between claims, which
# a network models itself. So its start has doubling shapes and a tail that is only a tail.
_NETWORK_SHAPES, _NETWORK_QUANTILES, _NETWORK_WIDTHS = (1, 2, 4, 8), (0.98, 0.995), (0.3,)
_WEIGHTS_AN_OUTPUT = 10  # what one more atom costs a network, about

# A weak normal prior on the links. Truncated data cannot see mass beyond their longest delay, so
# without it a sparse sample could put nearly all its claims there.
_PRIOR_SD = {"sigma": 1.0, "xi": 1.0, "scale": 1.5, "blend_weights": 1.0}
_OTHER_SD = 3.0


class Structure(Options):
    """BDEGP's hyperparameters, in steps of the dates; those left out are chosen from the data.

    Args:
        atoms: n, how many of the shortest delays get a probability each.
        components: m, the number of Erlang distributions in the body.
        threshold: κ, the delay at which the Pareto tail takes over, in steps of the dates (days,
            where they are daily).
        bandwidth: ε, in the same steps: body and tail blend over κ ± ε. Each of these four is
            chosen from the data where it is None.
    """

    atoms: NonNegativeInt | None = None
    components: int | None = Field(None, ge=1, le=20)
    threshold: PositiveFloat | None = None
    bandwidth: float | None = Field(None, ge=0)


@dataclass(frozen=True, eq=False)
class GlobalLaw:
    law: BDEGP
    solution: Solution  # coefficients are departures from the prior's centre
    loss: float  # the negative log-likelihood plus the prior's penalty


@dataclass(frozen=True, eq=False)
class Observed:
    """Delays in whole steps are censored to ± ½, and truncated at the age of their accident.

    A claim that was reported before the fitting window counts as reported by the window's start,
    as it does in the chain ladder. Without those claims nothing ties a long delay to the short
    ones but a chain of overlapping windows, whose errors multiply.
    """

    sample: Sample
    is_earlier: Bools  # (rows,): reported before the window
    first: Floats  # (rows,): the delay at which the window begins

    @classmethod
    def of(cls, reports: Reports, cells: Bools) -> "Observed":
        """`cells` are some of those that are `complete`."""
        if not in_window(reports)[cells].any():
            raise Skip("no claim was reported in the fitting window")
        delay, step = reports.delay[cells], reports.step[cells]
        first = np.maximum(reports.first_step - step, 0) - 0.5
        is_earlier = delay < first
        sample = Sample(
            np.where(is_earlier, -0.5, delay - 0.5),
            np.where(is_earlier, first, delay + 0.5),
            -0.5,
            reports.last_step - step + 0.5,
            reports.count[cells],
        )
        return cls(sample, is_earlier, first)

    @cached_property
    def recent(self) -> Sample:
        """The reports of the window alone, truncated to it."""
        rows = self.sample
        columns = rows.lower, rows.upper, self.first, rows.truncated_above, rows.weight
        return Sample(*(column[~self.is_earlier] for column in columns))


def structure_of(law: BDEGP) -> dict[str, Any]:
    return dict(zip(Structure.model_fields, (law.n, law.m, law.kappa, law.epsilon), strict=True))


def complete(reports: Reports) -> Bools:
    return reports.step + reports.delay <= reports.last_step


def in_window(reports: Reports) -> Bools:
    return complete(reports) & (reports.step + reports.delay >= reports.first_step)


def choose_law(
    observed: Observed, given: Structure, for_network: bool = False
) -> tuple[GlobalLaw, pd.DataFrame]:
    """The law of least BIC, found one hyperparameter at a time, and a row for each that was tried.

    The search runs on delays binned to 8%, which keeps what a smooth law can see; the final
    estimate uses the sample as it is.
    """
    sample = observed.recent
    delays, weight = sample.points()
    binned, price = (
        _Bins.widening(observed, max(*_ATOMS, given.atoms or 0)),
        np.log(max(weight.sum(), 8.0)),
    )
    shares = _NETWORK_QUANTILES if for_network else _THRESHOLD_QUANTILES
    widths = _NETWORK_WIDTHS if for_network else _WIDTHS
    shapes = _NETWORK_SHAPES if for_network and given.components is None else None
    quantiles = np.quantile(delays, shares, weights=weight, method="inverted_cdf")
    atoms = [n for n in _ATOMS if n == 1 or n < quantiles[-1]]
    axes: list[Any] = [
        atoms if given.atoms is None else [given.atoms],
        [count] if (count := len(shapes) if shapes else given.components) else _COMPONENTS,
        sorted(set(quantiles)) if given.threshold is None else [given.threshold],
        widths if given.bandwidth is None else [0.0],
    ]
    if given.atoms is None and given.threshold is not None:
        room = given.threshold - (given.bandwidth or 0.0)
        axes[0] = [n for n in atoms if n - 0.5 < room] or [0]
    tried: dict[tuple[int, ...], tuple[float, BDEGP]] = {}

    def criterion(position: tuple[int, ...]) -> float:
        if position not in tried:
            n, m, kappa, width = (axis[at] for axis, at in zip(axes, position, strict=True))
            if given.threshold is None:
                kappa = max(kappa, n + 1 + (given.bandwidth or 0.0))
            epsilon = width * (kappa - n + 0.5) if given.bandwidth is None else given.bandwidth
            found = _search_shapes(BDEGP(n, m, kappa, epsilon, shapes=shapes), sample, binned)
            degrees = found.law.degrees_of_freedom + for_network * _WEIGHTS_AN_OUTPUT * n
            tried[position] = 2 * found.loss + price * degrees, found.law
        return tried[position][0]

    best = tuple(min(at, len(axis) - 1) for at, axis in zip((0, 1, 2, 1), axes, strict=True))
    for axis in (1, 0, 2, 3, 1, 0):
        for direction in (1, -1):
            while 0 <= best[axis] + direction < len(axes[axis]):
                trial = (*best[:axis], best[axis] + direction, *best[axis + 1 :])
                if criterion(trial) >= criterion(best):
                    break
                best = trial
    criterion(best)
    trials = pd.DataFrame([{"loss": loss, **structure_of(law)} for loss, law in tried.values()])
    return estimate(tried[best][1], _Bins.single(observed), 1e-4), trials


def estimate(law: BDEGP, bins: "_Bins", tolerance: float = 0.05) -> GlobalLaw:
    """The posterior mode at the law's shapes, by Fisher scoring from its present values."""
    centre, count = _prior_centre(law), bins.count
    strengths = np.array([_PRIOR_SD.get(name, _OTHER_SD) ** -2 for name in law.link_names])

    def objective(departure: Floats) -> tuple[float, Floats, Floats]:
        (logs,), (scores,) = law.scores(bins.lower, bins.upper, (centre + departure)[None])
        loss = -float(count[count != 0] @ logs[count != 0])
        information = (bins.expected(logs) * scores.T) @ scores
        return loss if np.isfinite(loss) else np.inf, -count @ scores, information

    ridges = [Ridge(slice(at, at + 1), strength) for at, strength in enumerate(strengths)]
    start = np.clip(law.links() - centre, -8.0, 8.0)
    solution = minimise(objective, start, ridges, tolerance=tolerance, max_iterations=100)
    loss = solution.loss + 0.5 * float(strengths @ solution.coefficients**2)
    return GlobalLaw(law.at_links(centre + solution.coefficients), solution, loss)


def _prior_centre(law: BDEGP) -> Floats:
    """A tail of 5% with ξ = 0.2, and scales in proportion to the threshold."""
    body = law.kappa - law.n + 0.5
    centres = {
        "scale": np.log(body / (1 + law.values["shapes"][-1])),
        "sigma": np.log(body / 2),
        "xi": np.log(0.2 / 0.8),
    }
    centre = np.array([centres.get(name, 0.0) for name in law.link_names])
    centre[law.n + 1 : law.n + 3] = 1.5, -1.5
    return centre


def _search_shapes(family: BDEGP, sample: Sample, bins: "_Bins") -> GlobalLaw:
    def refit(law: BDEGP) -> tuple[BDEGP, float]:
        found = estimate(law, bins)
        return found.law, -found.loss

    law, reached = max(map(refit, starts(family, sample)), key=lambda pair: pair[1])
    return estimate(search_whole_numbers(law, reached, refit, gain=0.5), bins)


class _Bins:
    """A sample as terms: every bin between some edges, the distinct truncations, and then the
    delays before each one's window.

    A window is narrowed to whole bins. A claim in a bin that its start cuts then counts as earlier,
    and one in a bin that its end cuts is left out.
    """

    def __init__(self, observed: Observed, edges: Floats) -> None:
        sample, self.size = observed.sample, len(edges) - 1
        bin_of = np.searchsorted(edges, sample.upper) - 1
        below = np.searchsorted(edges, observed.first)
        above = np.searchsorted(edges, sample.truncated_above, side="right") - 1
        weight = sample.weight * ((below < above) & (bin_of < above))
        inside, used = weight * (below <= bin_of), weight > 0
        self.kept = inside.sum() / observed.recent.weight.sum()
        keys, key = np.unique((below * len(edges) + above)[used], return_inverse=True)
        self.below, self.above = np.divmod(keys, len(edges))
        self.is_cut = self.below > 0
        ends = edges[np.append(self.above, self.below[self.is_cut])]
        self.lower = np.append(edges[:-1], np.full(len(ends), edges[0]))[None]
        self.upper = np.append(edges[1:], ends)[None]
        due, earlier = (np.bincount(key, each[used]) for each in (weight, weight - inside))
        seen = np.bincount(bin_of, inside, self.size)
        self.count = np.concatenate([seen, -due, earlier[self.is_cut]])

    @classmethod
    def single(cls, observed: Observed) -> "_Bins":
        return cls(observed, np.arange(observed.sample.truncated_above.max() + 1) - 0.5)

    @classmethod
    def widening(cls, observed: Observed, single: int) -> "_Bins":
        """Bins of one step up to `single`, which then widen geometrically."""
        longest = max(float(observed.sample.truncated_above.max()), single + 1.0)
        wide = single * _BIN_RATIO ** np.arange(np.log(longest / single) / np.log(_BIN_RATIO) + 2)
        bins = cls(observed, np.unique(np.concatenate([np.arange(single), np.rint(wide)])) - 0.5)
        return bins if bins.kept > 0.8 else cls.single(observed)

    def expected(self, logs: Floats) -> Floats:
        """`count` with each observed term's expectation under the law that gave these log terms."""
        truncations = slice(self.size, self.size + len(self.above))
        due = self.count[truncations]
        at_risk = -due * np.exp(-np.maximum(logs[truncations], -30.0))
        change = np.bincount(self.below, at_risk, self.size + 1)
        change = change - np.bincount(self.above, at_risk, self.size + 1)
        seen = np.exp(logs[: self.size]) * change.cumsum()[:-1].clip(0)
        return np.concatenate([seen, due, at_risk[self.is_cut] * np.exp(logs[truncations.stop :])])
