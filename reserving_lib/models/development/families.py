"""The distributions of a layer's outcome, given a predictor that a learner supplies."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
import scipy
from scipy import special

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.kernels.claim_paths import mixed_shares, resampled
from reserving_lib.learning import glm

_LEVELS = (np.arange(200) + 0.5) / 200
_RATIOS = 500
_ROWS_A_BAND = 100


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """Outcomes, weights and predictors all have shape (rows,)."""

    link: ClassVar[glm.Family]
    support: ClassVar[str]
    is_amount: ClassVar[bool] = True
    scale_power: ClassVar[float] = 0.0  # a record's weight grows as this power of its scale

    @abstractmethod
    def allows(self, outcome: Floats) -> bool: ...

    def start(self, outcome: Floats, weights: Floats) -> tuple["Family", float]:
        """The family as fitted with a constant predictor, and that constant."""
        return self, float(np.log(np.average(outcome, weights=weights)))

    def loss(
        self, outcome: Floats, weights: Floats, predictor: Floats
    ) -> tuple[float, Floats, Floats]:
        """The negative quasi-log-likelihood, and each row's gradient and curvature."""
        return glm.family_loss(self.link, outcome, weights, predictor)

    def with_spread(self, outcome: Floats, weights: Floats, predictor: Floats) -> "Family":
        """The family with its other parameters estimated, given the predictor."""
        return self

    def mean(self, predictor: Floats) -> Floats:
        return glm.family_mean(self.link, predictor)

    @abstractmethod
    def draw(self, predictor: Floats, rng: np.random.Generator) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Bernoulli(Family):
    """Yes or no, with a logit link."""

    link = "binomial"
    support = "0 or 1"
    is_amount = False

    def allows(self, outcome: Floats) -> bool:
        return bool(((outcome == 0) | (outcome == 1)).all())

    def start(self, outcome: Floats, weights: Floats) -> tuple[Family, float]:
        return self, float(special.logit(np.average(outcome, weights=weights)))

    def draw(self, predictor: Floats, rng: np.random.Generator) -> Floats:
        one_in = 1 + np.exp(-predictor.astype(np.float32))  # single precision is much quicker
        return (rng.random(len(predictor), dtype=np.float32) * one_in < 1).astype(float)


@dataclass(frozen=True, eq=False)
class Poisson(Family):
    """A count, with a log link."""

    link = "poisson"
    support = "0 or more"

    def allows(self, outcome: Floats) -> bool:
        return bool((outcome >= 0).all())

    def draw(self, predictor: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.exp(predictor)).astype(float)


@dataclass(frozen=True, eq=False)
class Gamma(Family):
    """A positive amount, with a log link and the shape of greatest likelihood.

    With `empirical` the draws resample the ratios of outcome to mean, within bands of the mean,
    which keeps a tail heavier than the gamma's. The mean is fitted as if the variance were its
    `variance_power`: below 2, large claims count for more.
    """

    link = "gamma"
    support = "above 0"

    empirical: bool = False
    variance_power: float = 2.0
    shape: float = 1.0
    bands: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    ratios: Floats = field(default_factory=lambda: np.zeros((0, 0)), repr=False)

    def allows(self, outcome: Floats) -> bool:
        return bool((outcome > 0).all())

    def loss(
        self, outcome: Floats, weights: Floats, predictor: Floats
    ) -> tuple[float, Floats, Floats]:
        power = self.variance_power
        if power in (1, 2):
            link: glm.Family = "poisson" if power == 1 else "gamma"
            return glm.family_loss(link, outcome, weights, predictor)
        fitted, seen = np.exp((2 - power) * predictor), outcome * np.exp((1 - power) * predictor)
        loss = fitted / (2 - power) + seen / (power - 1)
        return float(weights @ loss), weights * (fitted - seen), weights * fitted

    def with_spread(self, outcome: Floats, weights: Floats, predictor: Floats) -> Family:
        ratio = outcome * np.exp(-predictor)
        gap = max(float(np.average(ratio - np.log(ratio) - 1, weights=weights)), 1e-8)
        shape = scipy.optimize.brentq(
            lambda a: np.log(a) - special.digamma(a) - gap, 0.4 / gap, 2 / gap
        )
        if not self.empirical or len(ratio) < 30:
            return replace(self, shape=shape)
        bands, ratios = _by_band(ratio, weights, predictor)
        return replace(self, shape=shape, bands=bands, ratios=ratios / ratios.mean(1)[:, None])

    def draw(self, predictor: Floats, rng: np.random.Generator) -> Floats:
        count = len(predictor)
        if self.ratios.size == 0:
            return np.exp(predictor) * rng.standard_gamma(self.shape, count) / self.shape
        return np.exp(predictor) * resampled(predictor, self.bands, self.ratios, rng.random(count))


@dataclass(frozen=True, eq=False)
class Share(Family):
    """A share of an amount, with a logit link for its mean, and draws that resample the data.

    A draw is a share seen at a like mean. Low and high ones are mixed so as to give the mean
    exactly, which keeps the gap between small instalments and payments of nearly all.
    """

    link = "binomial"
    support = "between 0 and 1"
    scale_power = 0.75

    bands: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    shares: Floats = field(default_factory=lambda: np.zeros((0, 0)), repr=False)

    def allows(self, outcome: Floats) -> bool:
        return bool(((outcome >= 0) & (outcome <= 1)).all())

    def start(self, outcome: Floats, weights: Floats) -> tuple[Family, float]:
        return self, float(_logit(np.average(outcome, weights=weights)))

    def with_spread(self, outcome: Floats, weights: Floats, predictor: Floats) -> Family:
        bands, shares = _by_band(outcome, weights, predictor)
        return replace(self, bands=bands, shares=shares.clip(1e-9, 1 - 1e-9))

    def draw(self, predictor: Floats, rng: np.random.Generator) -> Floats:
        uniform = rng.random(len(predictor)), rng.random(len(predictor))
        return mixed_shares(predictor, self.mean(predictor), self.bands, self.shares, *uniform)


def _by_band(values: Floats, weights: Floats, predictor: Floats) -> tuple[Floats, Floats]:
    """The edges of bands of the predictor, narrower at the top, and each band's `_slice_means`."""
    order, cuts = np.argsort(predictor), [0]
    ordered = predictor[order]
    for share in (0.2, 0.5, 0.75, 0.9, 0.97):
        cut = int(np.searchsorted(ordered, ordered[int(share * len(order))]))
        if min(cut - cuts[-1], len(order) - cut) >= _ROWS_A_BAND:
            cuts.append(cut)
    edges = np.array([(ordered[cut - 1] + ordered[cut]) / 2 for cut in cuts[1:]])
    return edges, np.array([_slice_means(values[p], weights[p]) for p in np.split(order, cuts[1:])])


def _slice_means(values: Floats, weights: Floats) -> Floats:
    """The means of equally likely slices of a weighted sample."""
    order = np.argsort(values)
    mass, total = (np.append(0, np.cumsum(v[order])) for v in (weights, weights * values))
    edges = np.linspace(0, mass[-1], _RATIOS + 1)
    return np.diff(np.interp(edges, mass, total)) / edges[1]


@dataclass(frozen=True, eq=False)
class _Transformed(Family):
    """A normal variable after a transform: its mean and its draws come from its quantiles."""

    link = "gaussian"

    @abstractmethod
    def quantile(self, predictor: Floats, levels: Floats) -> Floats: ...

    def mean(self, predictor: Floats) -> Floats:
        grid = np.linspace(predictor.min(), predictor.max() + 1e-9, 48)
        means = self.quantile(grid[:, None], _LEVELS).mean(axis=1)
        return np.exp(np.interp(predictor, grid, np.log(means)))

    def draw(self, predictor: Floats, rng: np.random.Generator) -> Floats:
        return self.quantile(predictor, rng.random(len(predictor)).clip(1e-12))


@dataclass(frozen=True, eq=False)
class LogitNormal(_Transformed):
    """A share whose logit is normal. Shares within 0.1% of an end are fitted as that near."""

    support = "between 0 and 1"

    sd: float = 1.0

    def allows(self, outcome: Floats) -> bool:
        return bool(((outcome >= 0) & (outcome <= 1)).all())

    def start(self, outcome: Floats, weights: Floats) -> tuple[Family, float]:
        return self, float(np.average(_logit(outcome), weights=weights))

    def loss(
        self, outcome: Floats, weights: Floats, predictor: Floats
    ) -> tuple[float, Floats, Floats]:
        return super().loss(_logit(outcome), weights, predictor)

    def with_spread(self, outcome: Floats, weights: Floats, predictor: Floats) -> Family:
        variance = np.average((_logit(outcome) - predictor) ** 2, weights=weights)
        return replace(self, sd=float(np.sqrt(variance)))

    def quantile(self, predictor: Floats, levels: Floats) -> Floats:
        return special.expit(predictor + self.sd * special.ndtri(levels))


def _logit(share: Floats | float) -> Floats:
    return special.logit(np.clip(share, 1e-3, 1 - 1e-3))


@dataclass(frozen=True, eq=False)
class PowerNormal(_Transformed):
    """An amount whose power is normal, truncated below at `floor` (Crevecoeur 2020, eq. 4.6).

    The power, unless given, is fitted with a constant predictor and then held. The normal's mean
    is `unit` times the predictor, so that a learner works on a scale near 1.
    """

    support = "above 0 and at least the floor"

    floor: float = 0.0
    power: float | None = None
    sd: float = 1.0
    unit: float = 1.0

    def __post_init__(self) -> None:
        if self.floor < 0 or (self.power is not None and self.power <= 0):
            raise InputError("PowerNormal needs a floor of 0 or more and a positive power.")

    def allows(self, outcome: Floats) -> bool:
        return bool(((outcome > 0) & (outcome >= self.floor)).all())

    def _normal(self, amount: Floats | float) -> Floats:
        return np.power(amount, self.power or 1.0) / self.unit

    def start(self, outcome: Floats, weights: Floats) -> tuple[Family, float]:
        shares, logs = weights / weights.sum(), np.log(outcome)

        def at_power(power: float) -> tuple[float, Family, float]:
            powered = outcome**power
            unit = float(np.sqrt(shares @ (powered - shares @ powered) ** 2)) or 1.0
            family, centre = replace(self, power=power, unit=unit), shares @ powered / unit
            best = scipy.optimize.minimize(
                lambda x: replace(family, sd=x[1]).loss(outcome, shares, x[:1])[0],
                [centre, 1.0],
                bounds=[(centre - 10, centre + 1), (0.1, 5)],
            )
            jacobian = np.log(power / unit) + power * (shares @ logs)
            return best.fun - jacobian, replace(family, sd=float(best.x[1])), float(best.x[0])

        if self.power is not None:
            return at_power(self.power)[1:]
        best = scipy.optimize.minimize_scalar(
            lambda power: at_power(power)[0], bounds=(0.02, 2), options={"xatol": 2e-3}
        )
        return at_power(float(best.x))[1:]

    def loss(
        self, outcome: Floats, weights: Floats, predictor: Floats
    ) -> tuple[float, Floats, Floats]:
        residual = (self._normal(outcome) - predictor) / self.sd
        room = (predictor - self._normal(self.floor)) / self.sd
        log_kept = special.log_ndtr(room)
        mills = np.exp(-0.5 * room**2 - log_kept) / np.sqrt(2 * np.pi)
        loss = np.log(self.sd) + 0.5 * residual**2 + log_kept
        curvature = np.maximum(1 - mills * (mills + room), 1e-3) / self.sd**2
        return float(weights @ loss), weights * (mills - residual) / self.sd, weights * curvature

    def with_spread(self, outcome: Floats, weights: Floats, predictor: Floats) -> Family:
        best = scipy.optimize.minimize_scalar(
            lambda sd: replace(self, sd=sd).loss(outcome, weights, predictor)[0], bounds=(1e-3, 5)
        )
        return replace(self, sd=float(best.x))

    def quantile(self, predictor: Floats, levels: Floats) -> Floats:
        log_kept = special.log_ndtr((predictor - self._normal(self.floor)) / self.sd)
        normal = predictor - self.sd * special.ndtri_exp(log_kept + np.log1p(-levels))
        return np.maximum(normal * self.unit, 1e-300) ** (1 / (self.power or 1.0))
