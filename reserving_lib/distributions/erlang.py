"""Erlang mixtures and the BDEGP family (Bücher and Rosenstock 2022), with compiled gradients."""

from typing import Any

import numpy as np
import scipy

from reserving_lib.distributions.base import Distribution, Values
from reserving_lib.distributions.compose import Blend, Mixture, Translate, Weighted
from reserving_lib.distributions.families import (
    Dirac,
    GeneralisedPareto1,
    gamma_tails,
    mass_between,
)
from reserving_lib.distributions.parameters import Free, Parameter
from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.kernels.bdegp import cdf_table, log_terms

LARGEST_SHAPE = 200


def _all_links(family: Distribution, links: Floats) -> tuple[Floats, Bools]:
    """Links (..., free) with those of the fixed parameters filled in, and which are free."""
    moving = [p for p in family.parameters.values() if p.links]
    free = np.array([p.free for p in moving for _ in range(p.links)])
    if free.all():
        return np.ascontiguousarray(links), free
    filled = np.empty((*links.shape[:-1], len(free)))
    filled[..., ~free] = np.concatenate([p.to_links() for p in moving if not p.free])
    filled[..., free] = links
    return filled, free


class ErlangMixture(Weighted):
    """A mixture of gamma distributions with whole shapes and one scale.

    With enough components it comes close to any distribution of positive values. A parameter left
    as None is for `fit` to estimate.

    Args:
        shapes: a list of ascending whole numbers, or how many to search for.
        scale: above 0. A component's mean is its shape × the scale.
        weights: shares that sum to 1, one for each shape.

    Example:
        >>> ErlangMixture([1, 4], scale=10, weights=[0.7, 0.3]).survival([30, 90])
    """

    def __init__(self, shapes: Any, scale: Any = None, weights: Any = None) -> None:
        stated = shapes.start if isinstance(shapes, Free) else shapes
        count, shapes = (shapes, None) if np.ndim(stated) == 0 else (len(stated), shapes)
        if not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"An Erlang mixture needs one component or more, got {count!r}.")
        self.parameters = {
            "weights": Parameter.of("weights", weights, "simplex", int(count)),
            "scale": Parameter.of("scale", scale, "positive"),
            "shapes": Parameter.of("shapes", shapes, "shapes", int(count)),
        }

    def blocks(self) -> list[list[str]]:
        return [["scale"]]

    def _part_densities(self, x: Floats, v: Values) -> Floats:
        scale = np.asarray(v["scale"])[..., None]
        density = scipy.stats.gamma.logpdf(x[..., None], v["shapes"], 0.0, scale)
        return np.where(np.isinf(x[..., None]), -np.inf, density)

    def _part_masses(self, lower: Floats, upper: Floats, v: Values) -> Floats:
        ends = (np.asarray(end / v["scale"])[..., None] for end in (lower, upper))
        return mass_between(*(gamma_tails(v["shapes"], end) for end in ends))

    def _sample(self, size: int, v: Values, rng: np.random.Generator) -> Floats:
        return rng.gamma(v["shapes"][self._choose(size, v, rng)], v["scale"])

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        """Shapes from k-means, weights by tabulation, the scale by the mean (appendix C)."""
        count = self.parameters["shapes"].length
        x = np.maximum(x, 1e-6 * (x[-1] if x[-1] > 0 else 1.0))
        shapes = known.get("shapes")
        if shapes is None:
            centres = _cluster_centres(x, weight, count)
            gap = max(np.diff(centres, prepend=0.0).min(), 4 * centres[-1] / LARGEST_SHAPE)
            rank = np.arange(count)
            shapes = np.maximum.accumulate(np.maximum(np.rint(centres / gap) - rank, 1)) + rank
        owner = np.searchsorted(shapes[:-1] * x[-1] / shapes[-1], x)
        weights = np.bincount(owner, weight, count) / weight.sum() + 0.01
        weights = known.get("weights", weights / weights.sum())
        scale = np.average(x, weights=weight) / (weights @ shapes)
        return {"weights": weights, "scale": scale, "shapes": shapes}

    def scores(self, lower: Floats, upper: Floats, links: Floats) -> tuple[Floats, Floats]:
        filled, free = _all_links(self, links)
        padded = np.zeros((len(links), len(free) + 5))
        padded[:, 2], padded[:, 3:-2] = -np.inf, filled
        logs, gradient = log_terms(lower, upper, padded, 0, self.values["shapes"], 0.0, np.inf, 0.0)
        return logs, gradient[..., 3:-2][..., free]


def _cluster_centres(x: Floats, weight: Floats, count: int) -> Floats:
    """Weighted k-means on a line, from evenly spaced quantiles."""
    shares = (np.arange(count) + 0.5) / count
    centres = np.quantile(x, shares, weights=weight, method="inverted_cdf")
    for _ in range(25):
        owner = np.searchsorted((centres[1:] + centres[:-1]) / 2, x)
        totals = np.bincount(owner, weight, count)
        np.divide(np.bincount(owner, weight * x, count), totals, out=centres, where=totals > 0)
    return np.sort(centres)


class BDEGP(Weighted):
    """The blended Dirac–Erlang–generalised Pareto distribution, for reporting delays.

    It has atoms at 0 to n − 1, then m Erlang distributions from n − ½, which blend into a Pareto
    tail at κ ± ε (Bücher and Rosenstock 2022). The first four arguments are fixed; any other that
    is None is for `fit` to estimate.

    Args:
        n: the number of atoms.
        m: the number of Erlang distributions.
        kappa: κ, where the tail takes over, in the units of the data.
        epsilon: ε, with κ − ε ≥ n − ½.
        atom_weights: the atoms' shares and then the rest's, (n + 1,).
        blend_weights: the shares of body and tail in that rest, (2,).
        erlang_weights, shapes, scale: of the body, as in `ErlangMixture`: (m,), (m,) and a number.
        sigma, xi: of the tail, as in `GeneralisedPareto1`.

    Example:
        >>> delays = Sample(LogNormal(2, 1).sample(500).round())
        >>> BDEGP(n=2, m=2, kappa=30, epsilon=5).started(delays).survival(90)
    """

    weights_name = "atom_weights"

    def __init__(
        self,
        n: int,
        m: int,
        kappa: float,
        epsilon: float,
        *,
        atom_weights: Any = None,
        blend_weights: Any = None,
        erlang_weights: Any = None,
        scale: Any = None,
        shapes: Any = None,
        sigma: Any = None,
        xi: Any = None,
    ) -> None:
        if n < 0 or m < 1 or not 0 <= epsilon <= kappa - (n - 0.5) or not n - 0.5 < kappa < np.inf:
            raise InputError(
                "BDEGP needs n ≥ 0, m ≥ 1, ε ≥ 0 and a finite κ with κ − ε ≥ n − ½; got "
                f"n = {n}, m = {m}, κ = {kappa}, ε = {epsilon}."
            )
        self.n, self.m, self.kappa, self.epsilon = n, m, float(kappa), float(epsilon)
        body = Translate(ErlangMixture(m), n - 0.5)
        blend = Blend([body, GeneralisedPareto1(kappa)], [kappa], [epsilon])
        self._mixture = Mixture([*(Dirac(point) for point in range(n)), blend])
        # In the order of the kernel's links.
        given = {
            "atom_weights": ("weights", atom_weights),
            "blend_weights": (f"{n}.weights", blend_weights),
            "erlang_weights": (f"{n}.0.weights", erlang_weights),
            "scale": (f"{n}.0.scale", scale),
            "sigma": (f"{n}.1.sigma", sigma),
            "xi": (f"{n}.1.xi", xi),
            "shapes": (f"{n}.0.shapes", shapes),
        }
        self._paths = {name: path for name, (path, _) in given.items()}
        nested = self._mixture.parameters
        self.parameters = {
            name: Parameter.of(name, value, nested[path].range, nested[path].length)
            for name, (path, value) in given.items()
        }

    def stored(self) -> tuple[Any, ...]:
        return self.n, self.m, self.kappa, self.epsilon, self.parameters

    @classmethod
    def restored(cls, n: int, m: int, kappa: float, epsilon: float, parameters: Any) -> "BDEGP":
        return cls(n, m, kappa, epsilon)._with(parameters)

    def _nested(self, v: Values) -> Values:
        fixed = {name: p.value for name, p in self._mixture.parameters.items() if not p.free}
        return fixed | {self._paths[name]: value for name, value in v.items()}

    def blocks(self) -> list[list[str]]:
        return [["erlang_weights", "scale"], ["sigma", "xi"], ["blend_weights"]]

    def _is_atom(self, x: Floats, v: Values) -> Bools:
        return np.isin(x, np.arange(self.n))

    def _part_densities(self, x: Floats, v: Values) -> Floats:
        return self._mixture._part_densities(x, self._nested(v))

    def _part_masses(self, lower: Floats, upper: Floats, v: Values) -> Floats:
        return self._mixture._part_masses(lower, upper, self._nested(v))

    def _sample(self, size: int, v: Values, rng: np.random.Generator) -> Floats:
        return self._mixture._sample(size, self._nested(v), rng)

    def _start(self, x: Floats, weight: Floats, known: Values) -> Values:
        start = self._mixture._start(x, weight, self._nested(known))
        return {name: start[path] for name, path in self._paths.items()}

    @property
    def _structure(self) -> tuple[Any, ...]:
        return self.n, self.parameters["shapes"].value, self.n - 0.5, self.kappa, self.epsilon

    def scores(self, lower: Floats, upper: Floats, links: Floats) -> tuple[Floats, Floats]:
        filled, free = _all_links(self, links)
        logs, gradient = log_terms(lower, upper, filled, *self._structure)
        return logs, gradient if free.all() else gradient[..., free]

    def cdf_table(self, x: Floats, links: Floats) -> Floats:
        """The cdf at x (steps, points) under links (profiles, steps, links), quickly."""
        return cdf_table(np.ascontiguousarray(x), _all_links(self, links)[0], *self._structure)
