"""A curve through a triangle's factors, carried on past its edge. It moves smoothly with them."""

from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Floats, ramp
from reserving_lib.domain.assumptions import TailCurve
from reserving_lib.domain.notices import listed

_PERIODS_AHEAD = 100
_LARGEST = 20.0  # a tail factor beyond this is the curve's, not the data's
_FINISHED = 1.0005, 1.03  # growth in the last year and the last two that calls for no warning


@dataclass(frozen=True)
class CurveFit:
    factor: float = 1.0
    spread: float = 0.0  # the standard error of log(factor − 1)
    failure: str = ""  # why there is no curve, or only part of one
    outlying: tuple[int, ...] = ()  # the developments whose factors were left out
    line: tuple[float, ...] = ()  # its factors, into development 1 and on past the edge

    @property
    def notes(self) -> list[str]:
        if self.failure:
            return [f"no tail curve can be fitted, since {self.failure}"]
        left_out = listed(self.outlying)
        note = f"the tail curve leaves out the outlying factor into development {left_out}"
        return [note] if left_out else []


def fit_curve(factors: Floats, options: TailCurve, per_year: int = 1) -> CurveFit:
    """Fits a line to log(factor − 1), by development or by its logarithm (Sherman 1984).

    A factor loses its weight as it leaves the line of the others, and has none once it is down to
    1. Where several of the later half fall short, the curve is scaled down with them.
    """
    size = len(factors)
    ages, excess = _in_range(factors, options, per_year)
    last_years = np.prod(factors[-per_year:]), np.prod(factors[-2 * per_year :])
    is_finished = size > 1 and bool(np.all(np.less(last_years, _FINISHED)))
    if (excess > 0).sum() < 2:
        return CurveFit(failure="" if is_finished else "fewer than two factors are above 1")

    def scale(age: np.ndarray) -> Floats:
        return age if options.curve == "exponential" else np.log(age)

    x, y = scale(ages), np.log(np.maximum(excess, 1e-9 * excess.max()))
    off = y - _robust_line(x, excess)
    limit = np.clip(5 * np.median(np.abs(off)), 0.7, 2.0)
    weights = 1 - ramp(np.abs(off), limit, 1.5 * limit)
    # With under two factors left, the robust line itself takes over.
    towards = np.maximum(weights, 1e-3 * (1 - ramp(weights.sum(), 1, 2)))
    slope, intercept = np.polyfit(x, y - off * (1 - weights), 1, w=np.sqrt(towards))
    decays = 1 - ramp(slope * (scale(ages[-1] + 1) - x[0]), np.log(0.5), np.log(0.8))
    later = np.where(off < 0, weights, 1.0)[len(x) // 2 :]
    share = min(later.sum() / max(len(later) - 1, 1), 1.0)
    ahead = scale(size + 1.0 + np.arange(max(_PERIODS_AHEAD, 3 * size)))

    def on_line(at: Floats) -> Floats:
        return np.exp(np.minimum(intercept + slope * at, np.log(_LARGEST)))

    steps = share * on_line(ahead)
    growth = np.log1p(steps).sum()
    trust = decays * (1 - ramp(growth, np.log(_LARGEST) / 2, np.log(_LARGEST)))
    failure = "the factors do not decay" if decays < 1 else "it would run away" * bool(trust < 1)
    # An early factor off the line only shows that the curve bends there.
    outlying = ages[(weights < 0.5) & (excess > 0) & (ages > size / 2)]
    return CurveFit(
        float(np.exp(trust * growth)),
        _standard_error(
            x, y - intercept - slope * x, weights, np.average(ahead, weights=steps + 1e-300)
        ),
        "" if is_finished else failure,
        () if is_finished else tuple(int(np.ceil(age)) for age in outlying),
        (
            *(1 + on_line(scale(np.arange(1.0, size + 1)))).tolist(),
            *((1 + steps) ** trust).tolist(),
        ),
    )


def _in_range(factors: Floats, options: TailCurve, per_year: int) -> tuple[Floats, Floats]:
    """The developments, and each one's factor − 1. Short periods are pooled, for less noise."""
    first, last = options.first or 1, min(options.last or len(factors), len(factors))
    ages, chosen = np.arange(first, last + 1.0), factors[first - 1 : last]
    block = next((b for b in (per_year, per_year // 2, per_year // 4) if 1 < b <= len(ages) / 6), 1)
    if block == 1:
        return ages, chosen - 1
    middles, blocks = (each[len(each) % block :].reshape(-1, block) for each in (ages, chosen))
    return middles.mean(axis=1), np.maximum(blocks.prod(axis=1), 0.0) ** (1 / block) - 1


def _robust_line(x: Floats, excess: Floats) -> Floats:
    """Siegel's (1982) repeated medians. Importing SciPy's would add half a second to each command.

    A factor of 1 or less has no logarithm, so none may lie far below the one before it.
    """
    floored = np.maximum(excess, 1e-9 * excess.max())
    for at in range(1, len(x)):
        floored[at] = max(floored[at], floored[at - 1] / 20)
    y, others = np.log(floored), ~np.eye(len(x), dtype=bool)
    rises, runs = ((each[:, None] - each)[others] for each in (y, x))
    slopes = (rises / runs).reshape(len(x), -1)
    # Of three factors the first two rest on more, and no median would outvote the last.
    slope = slopes[0, 0] if len(x) == 3 else np.median(np.median(slopes, axis=1))
    return slope * x + np.median(y - slope * x)


def _standard_error(x: Floats, residuals: Floats, weights: Floats, at: float) -> float:
    # One degree of freedom of a usual size, so that two points do not pass for certainty.
    count, centre = max(weights.sum(), 2.0), np.average(x, weights=weights + 1e-9)
    variance = (weights @ residuals**2 + 0.3**2) / (count - 1)
    leverage = (at - centre) ** 2 / (weights @ (x - centre) ** 2 + 1e-9)
    return float(np.sqrt(variance * (1 / count + leverage)))
