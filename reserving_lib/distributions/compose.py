"""Families made from others. Component j's parameters are named "j.name", counting from 0."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from reserving_lib.distributions.base import Distribution, Values
from reserving_lib.distributions.families import Dirac
from reserving_lib.distributions.parameters import Parameter
from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.errors import InputError

_REJECTION_ROUNDS = 30


class Weighted(Distribution):
    """A weighted sum of components, which the ECME algorithm can fit."""

    weights_name = "weights"

    @abstractmethod
    def _part_densities(self, x: Floats, v: Values) -> Floats:
        """Each component's log density, on a new last axis."""

    @abstractmethod
    def _part_masses(self, lower: Floats, upper: Floats, v: Values) -> Floats: ...

    @abstractmethod
    def blocks(self) -> list[list[str]]:
        """The parameters that each conditional maximisation moves together."""

    @np.errstate(all="ignore")
    def part_terms(self, lower: Floats, upper: Floats, v: Values) -> Floats:
        """`_log_terms` of each component, (terms, components)."""
        exact = lower == upper
        parts = np.empty((len(lower), self.parameters[self.weights_name].length))
        parts[exact] = self._part_densities(lower[exact], v)
        parts[~exact] = self._part_masses(lower[~exact], upper[~exact], v)
        return parts

    def _sum(self, parts: Floats, v: Values) -> Floats:
        return np.logaddexp.reduce(parts + np.log(v[self.weights_name]), axis=-1)

    def _log_density(self, x: Floats, v: Values) -> Floats:
        return self._sum(self._part_densities(x, v), v)

    def _log_mass(self, lower: Floats, upper: Floats, v: Values) -> Floats:
        return self._sum(self._part_masses(lower, upper, v), v)

    def _choose(self, size: int, v: Values, rng: np.random.Generator) -> Ints:
        edges = np.cumsum(v[self.weights_name], axis=-1)[..., :-1]
        return np.sum(rng.random((size, 1)) >= edges, axis=-1)


class Mixture(Weighted):
    """A weighted sum of distributions.

    At an atom of one component the continuous ones count for nothing. The components' parameters
    are named by their position: the first one's `rate` is "0.rate".

    Args:
        components: the distributions, with fixed or free parameters.
        weights: shares that sum to 1, (components,). None leaves them to `fit`.

    Example:
        >>> nil_or_paid = Mixture([Dirac(0), Exponential()])
        >>> fitted = fit(nil_or_paid, Sample([0, 10, 20, 60])).distribution
        >>> print(fitted.values["weights"].round(2))
        [0.25 0.75]
    """

    def __init__(self, components: Sequence[Distribution], weights: Any = None) -> None:
        if not components:
            raise InputError("A mixture needs at least one component.")
        self.components = tuple(components)
        self.parameters = {"weights": Parameter.of("weights", weights, "simplex", len(components))}
        for at, component in enumerate(components):
            self.parameters |= {f"{at}.{name}": p for name, p in component.parameters.items()}

    def _each(self, v: Values) -> list[tuple[Distribution, Values]]:
        return [
            (part, {name: v[f"{at}.{name}"] for name in part.parameters if f"{at}.{name}" in v})
            for at, part in enumerate(self.components)
        ]

    def blocks(self) -> list[list[str]]:
        return [[f"{at}.{name}" for name in c.parameters] for at, c in enumerate(self.components)]

    def _atoms(self, x: Floats, v: Values) -> Bools:
        return np.stack([part._is_atom(x, own) for part, own in self._each(v)], axis=-1)

    def _is_atom(self, x: Floats, v: Values) -> Bools:
        return np.asarray(self._atoms(x, v).any(axis=-1))

    def _part_densities(self, x: Floats, v: Values) -> Floats:
        parts = np.stack([part._log_density(x, own) for part, own in self._each(v)], axis=-1)
        atoms = self._atoms(x, v)
        return np.where(atoms.any(axis=-1, keepdims=True) & ~atoms, -np.inf, parts)

    def _part_masses(self, lower: Floats, upper: Floats, v: Values) -> Floats:
        return np.stack([part._log_mass(lower, upper, own) for part, own in self._each(v)], axis=-1)

    def _sample(self, size: int, v: Values, rng: np.random.Generator) -> Floats:
        chosen, draws = self._choose(size, v, rng), np.empty(size)
        for at, (part, own) in enumerate(self._each(v)):
            if (rows := chosen == at).any():
                draws[rows] = part._sample(int(rows.sum()), part._rows(own, rows), rng)
        return draws

    def _allot(self, x: Floats, weight: Floats, known: Values) -> Ints:
        """Each point's component: a Dirac takes its own, the others equal slices in order."""
        owner, others = np.full(len(x), -1), []
        for at, (part, own) in enumerate(self._each(known)):
            if isinstance(part, Dirac):
                owner[x == (part._start(x, weight * (owner < 0), own) | own)["point"]] = at
            else:
                others.append(at)
        if others and (rest := owner < 0).any():
            rank = (np.cumsum(weight[rest]) - weight[rest] / 2) / weight[rest].sum()
            owner[rest] = np.array(others)[(rank * len(others)).astype(int)]
        return owner

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        owner, totals = self._allot(x, weight, known), []
        start: Values = {}
        for at, (part, own) in enumerate(self._each(known)):
            rows = owner == at if (owner == at).any() else slice(None)
            start |= {f"{at}.{n}": v for n, v in part._start(x[rows], weight[rows], own).items()}
            totals.append(weight[owner == at].sum() + weight.min() / 2)
        return start | {"weights": np.array(totals) / sum(totals)}


class Translate(Distribution):
    """The distribution of multiplier · X + offset.

    Args:
        inner: the distribution of X, whose parameters keep their names.
        offset: fixed at 0 unless given. None or `Free` leaves it to `fit`.
        multiplier: above 0; likewise, and fixed at 1.

    Example:
        >>> print(Translate(Uniform(0, 1), offset=100, multiplier=10).quantile(0.5).round(1))
        105.0
    """

    def __init__(self, inner: Distribution, offset: Any = 0.0, multiplier: Any = 1.0) -> None:
        self.inner = inner
        # A translation of a translation keeps both sets of parameters apart.
        self.prefix = "inner." if "offset" in inner.parameters else ""
        self.parameters = {self.prefix + name: p for name, p in inner.parameters.items()} | {
            "offset": Parameter.of("offset", offset, "real"),
            "multiplier": Parameter.of("multiplier", multiplier, "positive"),
        }

    def _own(self, v: Values) -> Values:
        return {n: v[self.prefix + n] for n in self.inner.parameters if self.prefix + n in v}

    def _back(self, x: Floats, v: Values) -> Floats:
        """x on the inner scale; an atom stays on its whole number despite rounding."""
        inner = np.asarray((x - v["offset"]) / v["multiplier"])
        whole = np.rint(inner)
        return np.where(whole * v["multiplier"] + v["offset"] == x, whole, inner)

    def _is_atom(self, x: Floats, v: Values) -> Bools:
        return self.inner._is_atom(self._back(x, v), self._own(v))

    def _log_density(self, x: Floats, v: Values) -> Floats:
        density = self.inner._log_density(self._back(x, v), self._own(v))
        return density - np.where(self._is_atom(x, v), 0.0, np.log(v["multiplier"]))

    def _log_mass(self, lower: Floats, upper: Floats, v: Values) -> Floats:
        return self.inner._log_mass(self._back(lower, v), self._back(upper, v), self._own(v))

    def _quantile(self, share: Floats, v: Values) -> Floats:
        return self.inner._quantile(share, self._own(v)) * v["multiplier"] + v["offset"]

    def _sample(self, size: int, v: Values, rng: np.random.Generator) -> Floats:
        return self.inner._sample(size, self._own(v), rng) * v["multiplier"] + v["offset"]

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        start = {"offset": x[0] - 0.05 * (np.ptp(x) or 1.0), "multiplier": 1.0} | known
        inner = self.inner._start(self._back(x, start), weight, self._own(known))
        return {self.prefix + name: value for name, value in inner.items()} | start


class Truncate(Distribution):
    """The distribution of X given lower < X ≤ upper.

    For bounds that differ by observation, state them in the `Sample` instead.

    Args:
        inner: the distribution of X, whose parameters keep their names.
        lower, upper: fixed numbers; by default there is no bound.

    Example:
        >>> print(Truncate(Uniform(0, 10), lower=6).cdf(7).round(2))
        0.25
    """

    def __init__(self, inner: Distribution, lower: float = -np.inf, upper: float = np.inf) -> None:
        if not lower < upper:
            raise InputError(f"lower must be below upper, got {lower} and {upper}.")
        self.inner, self.lower, self.upper = inner, lower, upper
        self.parameters = inner.parameters

    def _squeeze(self, x: Floats) -> tuple[Floats, Floats]:
        """x within the bounds, and the slope of that map."""
        inner = np.clip(x, self.lower, self.upper)
        return inner, np.asarray(inner == x, dtype=float)

    def _log_kept(self, v: Values) -> Floats:
        # The leading axis broadcasts against values by row.
        shape = np.broadcast_shapes(
            *(np.shape(v[n])[: -1 if p.length else None] for n, p in self.parameters.items())
        )
        return self.inner._log_mass(np.full(shape, self.lower), np.full(shape, self.upper), v)

    def _is_atom(self, x: Floats, v: Values) -> Bools:
        return self.inner._is_atom(x, v) & (self.lower < x) & (x <= self.upper)

    def _log_density(self, x: Floats, v: Values) -> Floats:
        inner, slope = self._squeeze(x)
        inside = (slope > 0) & ~((inner == self.lower) & self.inner._is_atom(inner, v))
        density = self.inner._log_density(inner, v) + np.log(slope) - self._log_kept(v)
        return np.where(inside, density, -np.inf)

    def _log_mass(self, lower: Floats, upper: Floats, v: Values) -> Floats:
        mass = self.inner._log_mass(self._squeeze(lower)[0], self._squeeze(upper)[0], v)
        return mass - self._log_kept(v)

    def _sample(self, size: int, v: Values, rng: np.random.Generator) -> Floats:
        draws, rows = np.empty(size), np.arange(size)
        for _ in range(_REJECTION_ROUNDS):
            draws[rows] = self.inner._sample(len(rows), self._rows(v, rows), rng)
            rows = rows[(draws[rows] <= self.lower) | (draws[rows] > self.upper)]
            if not len(rows):
                return draws
        plain = Truncate(self.inner, self.lower, self.upper)
        draws[rows] = plain._quantile(rng.random(len(rows)), self._rows(v, rows))
        return draws

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        return self.inner._start(x, weight, known)


class _Faded(Truncate):
    """A truncation whose edges fade over ± a width: eq. 5 and 6 of Bücher and Rosenstock (2022)."""

    def __init__(self, inner: Distribution, *edges: tuple[float, float]) -> None:
        (lower, self.lower_width), (upper, self.upper_width) = edges
        super().__init__(inner, lower, upper)

    def _squeeze(self, x: Floats) -> tuple[Floats, Floats]:
        """The maps q at the lower edge and p at the upper (eq. 3), which mirror each other."""
        inner, slope = super()._squeeze(x)
        for edge, width, side in (
            (self.lower, self.lower_width, 1),
            (self.upper, self.upper_width, -1),
        ):
            if width > 0:
                # The distance from where the component ends keeps its digits as it goes to zero.
                depth = side * (x - edge) + width
                fading, angle = (depth > 0) & (depth < 2 * width), np.pi * depth / (2 * width)
                moved = edge + side * width / np.pi * (angle - np.sin(angle))
                inner = np.where(fading, moved, inner)
                slope = np.where(fading, np.sin(angle / 2) ** 2, slope)
        return inner, slope

    def _sample(self, size: int, v: Values, rng: np.random.Generator) -> Floats:
        draws = super()._sample(size, v, rng)
        fading = (draws < self.lower + self.lower_width) | (draws > self.upper - self.upper_width)
        inner = draws[fading]
        low, high = inner - self.lower_width, inner + self.upper_width
        for _ in range(50):
            middle = (low + high) / 2
            reached = self._squeeze(middle)[0] >= inner
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        draws[fading] = high
        return draws


class Blend(Mixture):
    """Continuous components that hand over smoothly within ± each bandwidth of each break.

    It splices a body and a tail without a jump in the density (Bücher and Rosenstock 2022).
    Parameters are named as in a `Mixture`.

    Args:
        components: the distributions, from the lowest values to the highest.
        breaks: ascending and fixed, (components − 1,).
        bandwidths: one for each break, fixed, and not overlapping. 0 is a plain splice.
        weights: shares that sum to 1, (components,). None leaves them to `fit`.

    Example:
        >>> body, tail = LogNormal(7, 1), GeneralisedPareto(5000, 3000, 0.4)
        >>> sizes = Blend([body, tail], breaks=[5000], bandwidths=[1000], weights=[0.9, 0.1])
        >>> sizes.quantile(0.995)
    """

    def __init__(
        self,
        components: Sequence[Distribution],
        breaks: Sequence[float],
        bandwidths: Sequence[float],
        weights: Any = None,
    ) -> None:
        if not len(breaks) == len(bandwidths) == len(components) - 1:
            raise InputError("A blend needs a break and a bandwidth between each two components.")
        edges = [(-np.inf, 0.0), *zip(breaks, bandwidths, strict=True), (np.inf, 0.0)]
        if not all(w >= 0 and a + w <= b - u for (a, w), (b, u) in pairwise(edges)):
            raise InputError("Breaks must ascend, with bandwidths ≥ 0 that do not overlap.")
        self.breaks = np.array(breaks, dtype=float)
        parts = zip(components, pairwise(edges), strict=True)
        super().__init__([_Faded(part, *ends) for part, ends in parts], weights)

    def _allot(self, x: Floats, weight: Floats, known: Values) -> Ints:
        return np.searchsorted(self.breaks, x)
