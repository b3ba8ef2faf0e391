"""The basic families, on SciPy. Where its tails underflow, continued fractions take over."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy
from scipy import special

from reserving_lib.distributions.base import Distribution, Values, moments
from reserving_lib.distributions.parameters import Parameter, Range
from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.kernels.tails import log_far_beta_tail, log_far_gamma_tail

Tails = tuple[Floats, Floats]  # log P(X ≤ x) and log P(X > x)

_UNDERFLOW = -600.0


def mass_between(at_lower: Tails, at_upper: Tails) -> Floats:
    """The log mass of an interval, as a difference in the tail that loses fewer digits."""
    left = at_upper[0] < at_lower[1]
    larger = np.where(left, at_upper[0], at_lower[1])
    smaller = np.where(left, at_lower[0], at_upper[1])
    return np.where(smaller < larger, larger + np.log(-np.expm1(smaller - larger)), -np.inf)


def gamma_tails(shape: Any, z: Any) -> Tails:
    shape, z = np.broadcast_arrays(np.asarray(shape, dtype=float), np.maximum(z, 0.0))
    below, above = (np.array(np.log(f(shape, z))) for f in (special.gammainc, special.gammaincc))
    for tail in (below, above):
        if (far := (tail < _UNDERFLOW) & (z > 0) & (z < np.inf)).any():
            tail[far] = log_far_gamma_tail(shape[far], z[far])
    return below, above


def _beta_tails(first: Any, second: Any, z: Any) -> Tails:
    first, second, z = np.broadcast_arrays(1.0 * first, 1.0 * second, np.clip(z, 0.0, 1.0))
    tails = []
    for a, b, x in ((first, second, z), (second, first, 1 - z)):
        tail = np.array(np.log(special.betainc(a, b, x)))
        if (far := (tail < _UNDERFLOW) & (x > 0)).any():
            tail[far] = log_far_beta_tail(a[far], b[far], x[far])
        tails.append(tail)
    return tails[0], tails[1]


def _on_counts(x: Floats, last: Any, tails: Tails) -> Tails:
    """Tails of a law on 0 to `last`, from a formula that holds only in between."""
    return (
        np.select([x < 0, x >= last], [-np.inf, 0.0], tails[0]),
        np.select([x < 0, x >= last], [0.0, -np.inf], tails[1]),
    )


def _positive(x: Floats, weight: Floats) -> tuple[Floats, Floats]:
    return (x[x > 0], weight[x > 0]) if (x > 0).any() else (np.ones(1), np.ones(1))


@dataclass(frozen=True)
class _InScipy:
    """A law by its name. Most runs then never import `scipy.stats`, which is slow to load."""

    name: str

    def __get__(self, *_: object) -> Any:
        return getattr(scipy.stats, self.name)


class _OnScipy(Distribution):
    law: ClassVar[Any]

    def __init__(self, **given: tuple[Any, Range]) -> None:
        self.parameters = {name: Parameter.of(name, *pair) for name, pair in given.items()}

    @abstractmethod
    def _arguments(self, v: Values) -> tuple[Any, ...]:
        """SciPy's shape parameters, location and scale."""

    @property
    def _counts(self) -> bool:
        return isinstance(self.law, scipy.stats.rv_discrete)

    def _log_density(self, x: Floats, v: Values) -> Floats:
        density = (self.law.logpmf if self._counts else self.law.logpdf)(x, *self._arguments(v))
        return np.where(np.isinf(x), -np.inf, density)

    def _log_tails(self, x: Floats, v: Values) -> Tails:
        return self.law.logcdf(x, *self._arguments(v)), self.law.logsf(x, *self._arguments(v))

    def _log_mass(self, lower: Floats, upper: Floats, v: Values) -> Floats:
        return mass_between(self._log_tails(lower, v), self._log_tails(upper, v))

    def _is_atom(self, x: Floats, v: Values) -> Bools:
        return self._log_density(x, v) > -np.inf if self._counts else super()._is_atom(x, v)

    def _quantile(self, share: Floats, v: Values) -> Floats:
        x = self.law.ppf(share, *self._arguments(v))
        return np.maximum(x, 0.0) if self._counts else x

    def _sample(self, size: int, v: Values, rng: np.random.Generator) -> Floats:
        return self.law.rvs(*self._arguments(v), size=size, random_state=rng).astype(float)


class Normal(_OnScipy):
    """The normal distribution.

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        mean: any number.
        sd: the standard deviation, above 0.

    Example:
        >>> print(Normal(mean=0, sd=1).quantile(0.975).round(2))
        1.96
    """

    law = _InScipy("norm")

    def __init__(self, mean: Any = None, sd: Any = None) -> None:
        super().__init__(mean=(mean, "real"), sd=(sd, "positive"))

    def _arguments(self, v: Values) -> tuple[Any, ...]:
        return v["mean"], v["sd"]

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        mean, variance = moments(x, weight)
        return {"mean": mean, "sd": variance**0.5}


class LogNormal(_OnScipy):
    """The distribution of a variable whose logarithm is normal.

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        meanlog: the mean of the logarithm, so the median is exp(meanlog).
        sdlog: its standard deviation, above 0.

    Example:
        >>> print(LogNormal(meanlog=0, sdlog=2).cdf(1).round(2))
        0.5
    """

    law = _InScipy("lognorm")

    def __init__(self, meanlog: Any = None, sdlog: Any = None) -> None:
        super().__init__(meanlog=(meanlog, "real"), sdlog=(sdlog, "positive"))

    def _arguments(self, v: Values) -> tuple[Any, ...]:
        return v["sdlog"], 0.0, np.exp(v["meanlog"])

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        x, weight = _positive(x, weight)
        mean, variance = moments(np.log(x), weight)
        return {"meanlog": mean, "sdlog": variance**0.5}


class Exponential(_OnScipy):
    """The exponential distribution: P(X > x) = exp(−rate · x).

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        rate: 1 ÷ the mean, above 0.

    Example:
        >>> print(Exponential(rate=0.1).survival(10).round(3))
        0.368
    """

    law = _InScipy("expon")

    def __init__(self, rate: Any = None) -> None:
        super().__init__(rate=(rate, "positive"))

    def _arguments(self, v: Values) -> tuple[Any, ...]:
        return 0.0, 1 / v["rate"]

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        return {"rate": 1 / moments(*_positive(x, weight))[0]}


class Gamma(_OnScipy):
    """The gamma distribution, with mean shape ÷ rate and variance shape ÷ rate².

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        shape: above 0; 1 is the exponential distribution.
        rate: 1 ÷ the scale, above 0.

    Example:
        >>> print(fit(Gamma(shape=2), Sample([1, 4, 7])).distribution.values["rate"].round(2))
        0.5
    """

    law = _InScipy("gamma")

    def __init__(self, shape: Any = None, rate: Any = None) -> None:
        super().__init__(shape=(shape, "positive"), rate=(rate, "positive"))

    def _arguments(self, v: Values) -> tuple[Any, ...]:
        return v["shape"], 0.0, 1 / v["rate"]

    def _log_tails(self, x: Floats, v: Values) -> Tails:
        return gamma_tails(v["shape"], x * v["rate"])

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        mean, variance = moments(*_positive(x, weight))
        shape = known.get("shape", mean**2 / variance)
        return {"shape": shape, "rate": shape / mean}


class Weibull(_OnScipy):
    """The Weibull distribution: P(X > x) = exp(−(x ÷ scale)^shape).

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        shape: above 0. Below 1 the hazard falls, and above 1 it rises.
        scale: above 0, in the units of the data.

    Example:
        >>> print(Weibull(shape=0.5, scale=30).survival(30).round(3))
        0.368
    """

    law = _InScipy("weibull_min")

    def __init__(self, shape: Any = None, scale: Any = None) -> None:
        super().__init__(shape=(shape, "positive"), scale=(scale, "positive"))

    def _arguments(self, v: Values) -> tuple[Any, ...]:
        return v["shape"], 0.0, v["scale"]

    def _log_tails(self, x: Floats, v: Values) -> Tails:
        below, above = super()._log_tails(x, v)
        power = v["shape"] * np.log(np.maximum(x, 0.0) / v["scale"])
        return np.where(power < _UNDERFLOW, power, below), above

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        x, weight = _positive(x, weight)
        mean, variance = moments(np.log(x), weight)
        shape = np.pi / np.sqrt(6 * variance)
        return {"shape": shape, "scale": np.exp(mean + np.euler_gamma / shape)}


class Pareto(_OnScipy):
    """The Pareto distribution from zero (Lomax): P(X > x) = (1 + x ÷ scale)^−shape.

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        shape: the tail index, above 0. The mean is finite above 1.
        scale: above 0, in the units of the data.

    Example:
        >>> print(Pareto(shape=2, scale=1000).survival(1000).round(2))
        0.25
    """

    law = _InScipy("lomax")

    def __init__(self, shape: Any = None, scale: Any = None) -> None:
        super().__init__(shape=(shape, "positive"), scale=(scale, "positive"))

    def _arguments(self, v: Values) -> tuple[Any, ...]:
        return v["shape"], 0.0, v["scale"]

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        return {"shape": 3.0, "scale": 2 * moments(*_positive(x, weight))[0]}


class GeneralisedPareto(_OnScipy):
    """The generalised Pareto distribution: P(X > x) = (1 + xi · (x − location) ÷ sigma)^(−1/xi).

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        location: the threshold at which it begins.
        sigma: the scale, above 0.
        xi: above 0 the tail is heavy, at 0 exponential, and below 0 it ends.

    Example:
        >>> print(GeneralisedPareto(location=100, sigma=50, xi=0.5).survival(200).round(2))
        0.25
    """

    law = _InScipy("genpareto")
    _index: ClassVar[Range] = "real"

    def __init__(self, location: Any = None, sigma: Any = None, xi: Any = None) -> None:
        super().__init__(
            location=(location, "bound"), sigma=(sigma, "positive"), xi=(xi, self._index)
        )

    def _arguments(self, v: Values) -> tuple[Any, ...]:
        return v["xi"], v["location"], v["sigma"]

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        location = known.get("location", x[0])
        excess = moments(*_positive(x - location, weight))[0]
        return {"location": location, "sigma": 0.8 * excess, "xi": 0.2}


class GeneralisedPareto1(GeneralisedPareto):
    """`GeneralisedPareto` with xi kept between 0 and 1: a heavy tail with a finite mean.

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        location: the threshold at which it begins.
        sigma: the scale, above 0.
        xi: from 0 to 1; the larger, the heavier the tail.

    Example:
        >>> fit(GeneralisedPareto1(location=100), Sample([105, 120, 160, 900])).distribution
    """

    _index = "unit"


class Uniform(_OnScipy):
    """The uniform distribution on an interval.

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        low: its lower end.
        high: its upper end, above `low`.

    Example:
        >>> print(Uniform(low=0, high=8).cdf(2).round(2))
        0.25
    """

    law = _InScipy("uniform")

    def __init__(self, low: Any = None, high: Any = None) -> None:
        super().__init__(low=(low, "bound"), high=(high, "bound"))

    def _arguments(self, v: Values) -> tuple[Any, ...]:
        if np.any(v["low"] >= v["high"]):
            raise InputError(f"low must be below high, got {v['low']} and {v['high']}.")
        # One step wider, so that rounding never puts `high` itself outside.
        return v["low"], np.nextafter(v["high"] - v["low"], np.inf)

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        return {"low": x[0], "high": x[-1]}


class Beta(_OnScipy):
    """The beta distribution on 0 to 1, with mean shape1 ÷ (shape1 + shape2) if it is central.

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        shape1, shape2: above 0.
        noncentrality: λ, fixed at 0 unless given. Above 0 it gives a Poisson(λ ÷ 2) mixture of beta
            distributions that raise the first shape.

    Example:
        >>> print(Beta(shape1=2, shape2=1).cdf(0.5).round(2))
        0.25
    """

    law = _InScipy("beta")

    def __init__(self, shape1: Any = None, shape2: Any = None, noncentrality: Any = 0.0) -> None:
        super().__init__(
            shape1=(shape1, "positive"),
            shape2=(shape2, "positive"),
            noncentrality=(noncentrality, "nonnegative"),
        )

    def _arguments(self, v: Values) -> tuple[Any, ...]:
        return v["shape1"], v["shape2"]

    def _series(self, x: Floats, v: Values) -> tuple[Floats, Floats]:
        """Log weights and first shapes, with the terms on a new leading axis."""
        rate = v["noncentrality"] / 2
        most = min(float(np.max(rate)), 1000.0)
        terms = np.arange(int(most + 10 * most**0.5 + 20) if most else 1)
        terms = terms.reshape(-1, *[1] * x.ndim)
        return scipy.stats.poisson.logpmf(terms, rate), v["shape1"] + terms

    def _log_density(self, x: Floats, v: Values) -> Floats:
        weights, shapes = self._series(x, v)
        return np.logaddexp.reduce(weights + self.law.logpdf(x, shapes, v["shape2"]))

    def _log_tails(self, x: Floats, v: Values) -> Tails:
        weights, shapes = self._series(x, v)
        below, above = _beta_tails(shapes, v["shape2"], x)
        return np.logaddexp.reduce(weights + below), np.logaddexp.reduce(weights + above)

    def _quantile(self, share: Floats, v: Values) -> Floats:
        family = Distribution if np.any(v["noncentrality"]) else _OnScipy
        return family._quantile(self, share, v)

    def _sample(self, size: int, v: Values, rng: np.random.Generator) -> Floats:
        return rng.beta(v["shape1"] + rng.poisson(v["noncentrality"] / 2, size), v["shape2"])

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        mean, variance = moments(np.clip(x, 1e-6, 1 - 1e-6), weight)
        total = max(mean * (1 - mean) / variance - 1, 0.1)
        return {"shape1": mean * total, "shape2": (1 - mean) * total, "noncentrality": 1.0}


class Poisson(_OnScipy):
    """The Poisson distribution on 0, 1, 2, ...

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        mean: also the variance, above 0.

    Example:
        >>> print(Poisson(mean=1).density(0).round(3))
        0.368
    """

    law = _InScipy("poisson")

    def __init__(self, mean: Any = None) -> None:
        super().__init__(mean=(mean, "positive"))

    def _arguments(self, v: Values) -> tuple[Any, ...]:
        return (v["mean"],)

    def _log_tails(self, x: Floats, v: Values) -> Tails:
        above, below = gamma_tails(np.clip(np.floor(x), 0, 1e15) + 1, v["mean"])
        return _on_counts(x, 1e15, (below, above))

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        return {"mean": max(moments(x, weight)[0], 1e-3)}


class NegativeBinomial(_OnScipy):
    """The negative binomial distribution on 0, 1, 2, ..., with variance mean + mean² ÷ size.

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        size: above 0. The larger, the nearer to the Poisson distribution.
        mean: above 0.

    Example:
        >>> print(NegativeBinomial(size=1, mean=3).density(0).round(2))
        0.25
    """

    law = _InScipy("nbinom")

    def __init__(self, size: Any = None, mean: Any = None) -> None:
        super().__init__(size=(size, "positive"), mean=(mean, "positive"))

    def _arguments(self, v: Values) -> tuple[Any, ...]:
        return v["size"], v["size"] / (v["size"] + v["mean"])

    def _log_tails(self, x: Floats, v: Values) -> Tails:
        size, chance = self._arguments(v)
        return _on_counts(x, 1e15, _beta_tails(size, np.clip(np.floor(x), 0, 1e15) + 1, chance))

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        mean, variance = moments(x, weight)
        mean = max(mean, 1e-3)
        return {"size": mean**2 / max(variance - mean, mean / 10), "mean": mean}


class Binomial(_OnScipy):
    """The binomial distribution: the number of successes in so many trials.

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        size: the number of trials, a whole number.
        probability: of a success, from 0 to 1.

    Example:
        >>> print(Binomial(size=2, probability=0.5).density([0, 1, 2]).round(2))
        [0.25 0.5  0.25]
    """

    law = _InScipy("binom")

    def __init__(self, size: Any = None, probability: Any = None) -> None:
        super().__init__(size=(size, "count"), probability=(probability, "unit"))

    def _arguments(self, v: Values) -> tuple[Any, ...]:
        return np.asarray(v["size"], dtype=np.int64), v["probability"]

    def _log_tails(self, x: Floats, v: Values) -> Tails:
        count = np.clip(np.floor(x), 0, v["size"] - 1)
        above, below = _beta_tails(count + 1, v["size"] - count, v["probability"])
        return _on_counts(x, v["size"], (below, above))

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        size = known.get("size", max(np.ceil(x[-1]), 1.0))
        return {"size": size, "probability": np.clip(moments(x, weight)[0] / size, 0.01, 0.99)}


class Dirac(Distribution):
    """All the mass at one point, such as the nil claims in a `Mixture`.

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        point: where it lies. A free point is the commonest value.

    Example:
        >>> print(Dirac(point=0).cdf([-1, 0]))
        [0. 1.]
    """

    def __init__(self, point: Any = None) -> None:
        self.parameters = {"point": Parameter.of("point", point, "bound")}

    def _is_atom(self, x: Floats, v: Values) -> Bools:
        return x == v["point"]

    def _log_density(self, x: Floats, v: Values) -> Floats:
        return np.where(x == v["point"], 0.0, -np.inf)

    def _log_mass(self, lower: Floats, upper: Floats, v: Values) -> Floats:
        return np.where((lower < v["point"]) & (v["point"] <= upper), 0.0, -np.inf)

    def _quantile(self, share: Floats, v: Values) -> Floats:
        return np.zeros_like(share) + v["point"]

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        return {"point": x[np.argmax(weight)]}


class Discrete(Distribution):
    """Any distribution on 1, 2, ..., size.

    A number or an array by row fixes a parameter; None or `Free` leaves it to `fit`. See
    `Distribution` for the methods.

    Args:
        size: the largest value, which is always given.
        probabilities: shares that sum to 1, (size,) or (rows, size).

    Example:
        >>> print(Discrete(3, probabilities=[0.5, 0.3, 0.2]).cdf(2).round(2))
        0.8
    """

    def __init__(self, size: int, probabilities: Any = None) -> None:
        if size < 1:
            raise InputError(f"size must be 1 or more, got {size}.")
        self.support = np.arange(1.0, size + 1)
        self.parameters = {
            "probabilities": Parameter.of("probabilities", probabilities, "simplex", size)
        }

    def _is_atom(self, x: Floats, v: Values) -> Bools:
        return np.isin(x, self.support)

    def _log_density(self, x: Floats, v: Values) -> Floats:
        return np.log(np.sum(v["probabilities"] * (x[..., None] == self.support), axis=-1))

    def _log_mass(self, lower: Floats, upper: Floats, v: Values) -> Floats:
        inside = (lower[..., None] < self.support) & (self.support <= upper[..., None])
        return np.log(np.sum(v["probabilities"] * inside, axis=-1))

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        size = len(self.support)
        counts = np.bincount(np.clip(np.ceil(x), 1, size).astype(int) - 1, weight, size) + 0.5
        return {"probabilities": counts / counts.sum()}
