"""What every family offers. A family states its density and the mass of an interval, once."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from reserving_lib.distributions.parameters import Parameter
from reserving_lib.distributions.sample import Sample
from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint

Values = dict[str, Any]  # by parameter name; each broadcasts against the rows

_DIFFERENCE = 1e-5  # the step of central differences, in links


class Distribution(ABC):
    """A family of distributions, and one distribution once all its parameters have values.

    A parameter given as a number is fixed; one left as None, or given as `Free(start)`, is for
    `fit` to estimate. An array gives each row its own value, and broadcasts against a method's
    arguments. All have `density`, `cdf`, `survival`, `hazard`, `quantile`, `sample` and
    `log_likelihood`. None ever changes: `with_values` and `fixing` give new ones.

    In a subclass, the underscored methods take the values as an argument, so that a family can be
    part of another.

    Example:
        >>> print(Exponential(rate=[0.1, 0.2]).survival(10).round(3))
        [0.368 0.135]
    """

    parameters: dict[str, Parameter]

    @abstractmethod
    def _log_density(self, x: Floats, v: Values) -> Floats: ...

    @abstractmethod
    def _log_mass(self, lower: Floats, upper: Floats, v: Values) -> Floats:
        """log P(lower < X ≤ upper)."""

    @abstractmethod
    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        """Rough values from ascending points, ignoring truncation. Those `known` will prevail."""

    def _is_atom(self, x: Floats, v: Values) -> Bools:
        return np.zeros(np.shape(x), dtype=bool)

    def _quantile(self, share: Floats, v: Values) -> Floats:
        """Bisection over the floating-point numbers themselves, so it lands on atoms exactly."""

        def number(rank: Any) -> Floats:
            return np.copysign(np.abs(rank).view(np.float64), rank)

        high = np.full(share.shape, np.inf).view(np.int64)
        low, left = -high, share <= 0.5
        target = np.where(left, np.log(share), np.log1p(-share)) + np.where(left, -1e-14, 1e-14)
        for _ in range(65):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            x = number(middle)
            tail = self._log_mass(np.where(left, -np.inf, x), np.where(left, x, np.inf), v)
            reached = np.where(left, (tail >= target) & (tail > -np.inf), tail <= target)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return number(high)

    def _sample(self, size: int, v: Values, rng: np.random.Generator) -> Floats:
        return self._quantile(rng.random(size), v)

    def _rows(self, v: Values, rows: Any) -> Values:
        """The values for some of the rows."""
        return {
            name: v[name][rows] if np.ndim(v[name]) > bool(parameter.length) else v[name]
            for name, parameter in self.parameters.items()
        }

    @property
    def values(self) -> Values:
        """The parameters by name. It raises `InputError` while one has no value."""
        if unset := [name for name, p in self.parameters.items() if p.value is None]:
            raise InputError(f"{unset[0]} has no value: give one, or fit the family first.")
        return {name: np.asarray(p.value)[()] for name, p in self.parameters.items()}

    @property
    def degrees_of_freedom(self) -> int:
        return sum(parameter.degrees for parameter in self.parameters.values())

    def __repr__(self) -> str:
        shown = (
            f"{name}={'?' if p.value is None else np.array2string(p.value, precision=4)}"
            for name, p in self.parameters.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def with_values(self, values: Values) -> Self:
        """The same family at other `values`, by name. What is free stays free.

        Example:
            >>> Normal(0, 1).with_values({"sd": 2})
            Normal(mean=0., sd=2.)
        """
        return self._with({name: self._parameter(name).at(name, v) for name, v in values.items()})

    def fixing(self, *names: str) -> Self:
        """The family with the parameters of these `names` held at their present values.

        Example:
            >>> Gamma(shape=Free(2), rate=Free(1)).fixing("shape").degrees_of_freedom
            1
        """
        values = self.values
        return self._with(
            {n: replace(self._parameter(n), free=False, value=np.asarray(values[n])) for n in names}
        )

    def started(self, sample: Sample) -> Self:
        """The family with a starting value for each parameter that has none."""
        known = {name: p.value for name, p in self.parameters.items() if p.value is not None}
        if len(known) == len(self.parameters):
            return self
        law = self.with_values(self._start(*sample.points(), known) | known)
        exact = (sample.lower == sample.upper) & (sample.weight > 0)
        if exact.any() and not exact.all() and law.log_likelihood(sample) == -np.inf:
            # The middles of intervals can mislead about where an atom or the support lies.
            return self.started(Sample(sample.lower[exact], weight=sample.weight[exact]))
        return law

    def _parameter(self, name: str) -> Parameter:
        if name not in self.parameters:
            raise InputError(f"No parameter {name!r}. {hint(name, self.parameters)}")
        return self.parameters[name]

    def _with(self, changed: dict[str, Parameter]) -> Self:
        other = copy(self)
        other.parameters = self.parameters | changed
        return other

    def _broadcast(self, *arrays: ArrayLike) -> tuple[Floats, ...]:
        rows = [
            np.shape(value)[: -1 if self.parameters[name].length else None]
            for name, value in self.values.items()
        ]
        shape = np.broadcast_shapes(*rows, *(np.shape(array) for array in arrays))
        return tuple(np.broadcast_to(np.asarray(array, dtype=float), shape) for array in arrays)

    @np.errstate(all="ignore")
    def log_density(self, x: ArrayLike) -> Floats:
        """The logarithm of `density` at `x`, which stays finite far into the tails.

        Example:
            >>> print(Exponential(1).log_density(1000))
            -1000.0
        """
        (at,) = self._broadcast(x)
        return np.where(np.isnan(at), np.nan, self._log_density(at, self.values))[()]

    @np.errstate(all="ignore")
    def log_probability(self, lower: ArrayLike, upper: ArrayLike) -> Floats:
        """log P(`lower` < X ≤ `upper`), accurate in both tails.

        Example:
            >>> print(Exponential(1).log_probability(0, 1).round(3))
            -0.459
        """
        low, high = self._broadcast(lower, upper)
        mass = np.minimum(self._log_mass(low, high, self.values), 0.0)
        return np.where(np.isnan(low) | np.isnan(high), np.nan, mass)[()]

    def density(self, x: ArrayLike) -> Floats:
        """The density at `x`, a number or an array. At an atom it is the mass.

        Example:
            >>> print(Uniform(0, 4).density([1, 5]).round(2))
            [0.25 0.  ]
        """
        return np.exp(self.log_density(x))

    def cdf(self, x: ArrayLike) -> Floats:
        """P(X ≤ `x`), for a number or an array.

        Example:
            >>> print(Uniform(0, 4).cdf([1, 5]).round(2))
            [0.25 1.  ]
        """
        return np.exp(self.log_probability(-np.inf, x))

    def survival(self, x: ArrayLike) -> Floats:
        """P(X > `x`), for a number or an array.

        Example:
            >>> print(Uniform(0, 4).survival(1).round(2))
            0.75
        """
        return np.exp(self.log_probability(x, np.inf))

    @np.errstate(all="ignore")
    def hazard(self, x: ArrayLike) -> Floats:
        """The density at `x` over P(X ≥ x); zero where the density is.

        Example:
            >>> print(Exponential(0.1).hazard([1, 50]).round(2))
            [0.1 0.1]
        """
        (at,) = self._broadcast(x)
        density, beyond = self.log_density(at), self.log_probability(at, np.inf)
        at_risk = np.where(self._is_atom(at, self.values), np.logaddexp(density, beyond), beyond)
        return np.where(density == -np.inf, 0.0, np.exp(density - at_risk))[()]

    @np.errstate(all="ignore")
    def quantile(self, share: ArrayLike) -> Floats:
        """The least x whose cdf reaches `share`, a number or an array from 0 to 1.

        Example:
            >>> print(Poisson(3).quantile([0.5, 0.995]))
            [3. 8.]
        """
        (shares,) = self._broadcast(share)
        if not np.all((shares >= 0) & (shares <= 1)):
            raise InputError(f"A quantile needs a share between 0 and 1, got {share!r}.")
        return self._quantile(np.atleast_1d(shares), self.values).reshape(shares.shape)[()]

    @np.errstate(all="ignore")
    def sample(self, size: int, seed: int | np.random.Generator = 0) -> Floats:
        """`size` draws, from a `seed` or a NumPy generator. With values by row, one for each.

        Example:
            >>> LogNormal(7, 1).sample(1000, seed=1).shape
            (1000,)
        """
        return self._sample(size, self.values, np.random.default_rng(seed))

    def log_likelihood(self, sample: Sample) -> float:
        """Of a `sample`, given each row's truncation (Rosenstock 2024, third article, eq. 2).

        Example:
            >>> print(round(Exponential(1).log_likelihood(Sample([3], truncated_below=2)), 2))
            -1.0
        """
        if self._broadcast(0.0)[0].ndim:
            seen, due = (
                self._log_terms(lower, upper, self.values)
                for lower, upper in zip(*(ends.T for ends in sample.intervals), strict=True)
            )
            logs, count = np.append(seen, due), np.append(sample.weight, -sample.weight)
        else:
            terms = sample.terms
            logs, count = self._log_terms(terms.lower, terms.upper, self.values), terms.count
        if (logs[count > 0] == -np.inf).any():
            return -np.inf
        return float(count[count != 0] @ logs[count != 0])

    @np.errstate(all="ignore")
    def _log_terms(self, lower: Floats, upper: Floats, v: Values) -> Floats:
        """The log density where the ends are equal, else the log mass."""
        exact, result = lower == upper, np.empty(len(lower))
        if exact.any():
            result[exact] = self._log_density(lower[exact], self._rows(v, exact))
        if not exact.all():
            result[~exact] = self._log_mass(lower[~exact], upper[~exact], self._rows(v, ~exact))
        return result

    @property
    def link_names(self) -> list[str]:
        """The parameter behind each link: the real numbers that optimisers and networks move."""
        return [name for name, p in self.parameters.items() if p.free for _ in range(p.links)]

    def links(self) -> Floats:
        parts = [p.to_links() for p in self.parameters.values() if p.free and p.links]
        return np.concatenate([np.zeros(0), *parts])

    def _values_at(self, links: Floats) -> Values:
        values, at = self.values, 0
        for name, parameter in self.parameters.items():
            if parameter.free and parameter.links:
                values[name] = parameter.from_links(links[..., at : at + parameter.links])
                at += parameter.links
        return values

    def at_links(self, links: Floats) -> Self:
        """The distribution at links of shape (links,), or one for each row at (rows, links)."""
        values = self._values_at(links)
        return self._with(
            {n: replace(p, value=np.asarray(values[n])) for n, p in self.parameters.items()}
        )

    @np.errstate(all="ignore")
    def scores(self, lower: Floats, upper: Floats, links: Floats) -> tuple[Floats, Floats]:
        """Log terms of intervals (rows, k) under links (rows, links), and their gradient.

        The gradient, (rows, k, links), is by central differences unless a family has a kernel. It
        serves the optimisers and the networks alike, so no likelihood is written again in torch.
        """

        def logs(at: Floats) -> Floats:
            by_term = at[0] if len(at) == 1 else np.repeat(at, lower.shape[1], axis=0)
            values = self._values_at(by_term)
            return self._log_terms(lower.ravel(), upper.ravel(), values).reshape(lower.shape)

        gradient = np.zeros((*lower.shape, links.shape[1]))
        for column, step in enumerate(_DIFFERENCE * np.eye(links.shape[1])):
            gradient[..., column] = (logs(links + step) - logs(links - step)) / (2 * _DIFFERENCE)
        return logs(links), np.nan_to_num(gradient, nan=0.0, posinf=0.0, neginf=0.0)


def moments(x: Floats, weight: Floats) -> tuple[float, float]:
    """The mean, and a variance that is never zero."""
    mean = float(np.average(x, weights=weight))
    return mean, float(np.average((x - mean) ** 2, weights=weight)) or max(mean**2, 1.0) / 100
