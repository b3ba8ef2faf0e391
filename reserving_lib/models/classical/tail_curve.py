"""A curve through a triangle's factors, carried on past its edge."""

from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.domain.settings import TailCurve
from reserving_lib.models.classical.development import listed

_PERIODS_AHEAD = 100
_LARGEST = 20.0  # a tail factor beyond this is the curve's, not the data's
_FINISHED = 1.0005  # a last year's growth below this needs no tail,
_NEARLY_FINISHED = 1.03  # if that of the last two is below this


@dataclass(frozen=True)
class CurveFit:
    factor: float = 1.0
    spread: float = 0.0  # the standard error of log(factor − 1)
    failure: str = ""  # why there is no curve, though the triangle is still developing
    odd: tuple[int, ...] = ()  # the developments whose factors were left out

    @property
    def notes(self) -> list[str]:
        if self.failure:
            return [f"no tail curve can be fitted, since {self.failure}"]
        odd = listed(np.array(self.odd))
        return [f"the tail curve leaves out the odd factor into development {odd}"] if odd else []


def fit_curve(factors: Floats, options: TailCurve, per_year: int = 1) -> CurveFit:
    """Fits a line to log(factor − 1), by development or by its logarithm (Sherman 1984).

    Only factors above 1 have a logarithm, so where several of the later half are not, the curve is
    scaled by the share that is. A factor far off the line of the others is left out.
    """
    size = len(factors)
    ages, excess = _in_range(factors, options, per_year)
    growing = excess > 1e-9
    later = growing[len(growing) // 2 :]
    # One tiny last factor after a large one is no sign that development has ended.
    last_years = np.prod(factors[-per_year:]), np.prod(factors[-2 * per_year :])
    finished = size > 1 and last_years[0] < _FINISHED and last_years[1] < _NEARLY_FINISHED
    if finished and not later.any():
        return CurveFit()
    if growing.sum() < 2:
        return CurveFit(failure="" if finished else "fewer than two factors are above 1")

    def scale(age: np.ndarray) -> Floats:
        return age if options.curve == "exponential" else np.log(age)

    x, y = scale(ages[growing]), np.log(excess[growing])
    kept = _on_the_line(x, y)
    slope, intercept = np.polyfit(x[kept], y[kept], 1)
    if slope * (scale(ages[-1] + 1) - scale(ages[0])) > np.log(0.5):
        return CurveFit(failure="" if finished else "the factors do not decay")
    share = 1.0 if (~later).sum() <= 1 else later.mean()
    ahead = scale(size + 1.0 + np.arange(max(_PERIODS_AHEAD, 3 * size)))
    steps = share * np.exp(intercept + slope * ahead)
    if np.log1p(steps).sum() > np.log(_LARGEST):
        return CurveFit(failure=f"it would multiply the amounts by over {_LARGEST:g}")
    centre = np.average(ahead, weights=steps + 1e-300)
    # An early factor off the line only shows that the curve bends there.
    odd = ages[growing][~kept & (ages[growing] > size / 2)]
    return CurveFit(
        float(np.prod(1 + steps)),
        _standard_error(x[kept], y[kept] - intercept - slope * x[kept], centre),
        odd=tuple(int(np.ceil(age)) for age in odd),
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


def _on_the_line(x: Floats, y: Floats) -> Bools:
    if len(x) < 3:
        return np.ones(len(x), dtype=bool)
    if len(x) == 3:
        slope = (y[1] - y[0]) / (x[1] - x[0])
        return np.array([True, True, slope >= 0 or abs(y[2] - y[1] - slope * (x[2] - x[1])) < 1.5])
    # Siegel's (1982) repeated medians. Importing SciPy's would add half a second to each command.
    rises, runs = ((v[:, None] - v)[~np.eye(len(x), dtype=bool)] for v in (y, x))
    slope = np.median(np.median((rises / runs).reshape(len(x), -1), axis=1))
    distance = np.abs(y - slope * x - np.median(y - slope * x))
    return distance <= max(0.7, 5 * np.median(distance))


def _standard_error(x: Floats, residuals: Floats, at: float) -> float:
    # One degree of freedom of a usual scatter, so that two points do not pass for certainty.
    variance = (residuals @ residuals + 0.3**2) / (len(x) - 1)
    return float(np.sqrt(variance * (1 / len(x) + (at - x.mean()) ** 2 / (len(x) * x.var()))))
