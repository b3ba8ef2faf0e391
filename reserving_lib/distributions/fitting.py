"""Conditional maximum likelihood: directly, by ECME, and by search for whole numbers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic, Literal, TypeVar, cast

import numpy as np
import pandas as pd
import scipy

from reserving_lib.distributions.base import Distribution
from reserving_lib.distributions.compose import Weighted
from reserving_lib.distributions.erlang import BDEGP, LARGEST_SHAPE
from reserving_lib.distributions.sample import Sample, Terms
from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.kernels.bdegp import mixture_weights

D = TypeVar("D", bound=Distribution)
W = TypeVar("W", bound=Weighted)

_IMPOSSIBLE = 1e10  # stands for an infinite loss, which line searches cannot back away from
_ECME_ROUNDS = 8
_ECME_GAIN = 1e-5  # per observation; below it the joint maximisation is quicker
_SEARCH_GAIN = 0.01


@dataclass(frozen=True, eq=False)
class Fitted(Generic[D]):
    """The result of `fit`, with its `aic`, and `comparison()` and `chart()` to judge it by.

    Attributes:
        distribution: the family at the estimates, which are in its `values`.
        sample: the data that it was fitted to.
        log_likelihood: the maximum, conditional on each row's truncation.
        converged: whether the gradient has vanished there.
        history: the log-likelihood at the start and after each ECME round.

    Example:
        >>> fitted = fit(LogNormal(), Sample(LogNormal(3, 1).sample(200)))
        >>> fitted.distribution.values, fitted.aic, fitted.comparison(bins=5)
    """

    distribution: D
    sample: Sample
    log_likelihood: float
    converged: bool
    history: tuple[float, ...]

    @property
    def aic(self) -> float:
        return 2 * self.distribution.degrees_of_freedom - 2 * self.log_likelihood

    def comparison(self, bins: int = 30) -> pd.DataFrame:
        """Observed and expected weight by bin, the expected under each row's own truncation.

        A censored observation is spread over its bins as the fitted distribution has it.
        """
        law, terms = self.distribution, self.sample.terms
        x, weight = self.sample.points()
        low, high = np.quantile(x, [0.002, 0.99], weights=weight, method="inverted_cdf")
        edges = np.linspace(low, high, bins + 1)
        if np.all(2 * x % 1 == 0):
            edges = np.floor(edges) - 0.5
        edges = np.unique(edges)
        ends = np.concatenate([[-np.inf], edges, [np.inf]])
        exact = terms.lower == terms.upper
        lower, upper, count = terms.lower[~exact], terms.upper[~exact], terms.count[~exact]
        whole, rows = law.log_probability(lower, upper), []
        for start, end in pairwise(ends):
            inside = law.log_probability(np.clip(lower, start, end), np.clip(upper, start, end))
            spread = count * np.exp(inside - whole)
            points = terms.count[exact & (start < terms.lower) & (terms.lower <= end)].sum()
            rows.append((start, end, points + spread[count > 0].sum(), -spread[count < 0].sum()))
        return pd.DataFrame(rows, columns=["lower", "upper", "observed", "expected"])

    def chart(self, bins: int = 30) -> Any:
        """An Altair chart of `comparison`, without its two open-ended bins."""
        import altair as alt

        from reserving_lib.domain.charts import BLUE, ORANGE

        table = self.comparison(bins).iloc[1:-1]
        base = alt.Chart(table.assign(middle=(table["lower"] + table["upper"]) / 2))
        bars = base.mark_rect(color=BLUE, opacity=0.45, stroke="white").encode(
            alt.X("lower", title="Value"),
            alt.Y("observed", title="Observations"),
            x2="upper",
            y2=alt.datum(0),
        )
        line = base.mark_line(color=ORANGE, point={"color": ORANGE}).encode(
            x="middle", y="expected"
        )
        name = type(self.distribution).__name__
        title = f"Observed (bars) and expected after truncation (line): {name}"
        return (bars + line).properties(title=title, width=560, height=260)


def fit(family: D, sample: Sample, method: Literal["auto", "direct"] = "auto") -> Fitted[D]:
    """Estimate a family's free parameters by maximum likelihood, and return a `Fitted`.

    The likelihood is conditional on each row's truncation (Rosenstock 2024). A mixture's maximum
    may be local.

    Args:
        family: a distribution, whose parameters given as numbers stay fixed.
        sample: the observations.
        method: with "auto", mixtures and blends begin with rounds of ECME; "direct" skips those.

    Example:
        >>> losses = Sample([600, 900, 1500], truncated_below=500)  # above a deductible
        >>> print(fit(Exponential(), losses).distribution.values["rate"].round(4))
        0.002
    """
    if method not in ("auto", "direct"):
        raise InputError(f'method must be "auto" or "direct", got {method!r}.')
    fits = [_climb(law, sample, method == "auto") for law in starts(family, sample)]
    return max(fits, key=lambda fitted: fitted.log_likelihood)


def starts(family: D, sample: Sample) -> list[D]:
    """The family's own start and, since the shape search is local, two ladders of Erlang shapes."""
    unknown = {
        name: np.arange(parameter.length)
        for name, parameter in family.parameters.items()
        if parameter.range == "shapes" and parameter.value is None
    }
    ladders = [
        {name: 1 + np.rint(rank**power) + rank * extra for name, rank in unknown.items()}
        for power, extra in ((1.0, 0), (2.0, 1))
        if unknown
    ]
    return [law.started(sample) for law in (family, *map(family.with_values, ladders))]


def _climb(law: D, sample: Sample, ecme: bool) -> Fitted[D]:
    require_possible(law, sample)
    history = [law.log_likelihood(sample)]
    if isinstance(law, Weighted) and ecme:
        for _ in range(_ECME_ROUNDS):
            law, reached = _ecme_round(cast(Any, law), sample.terms)
            history.append(reached)
            if history[-1] - history[-2] < _ECME_GAIN * sample.weight.sum():
                break
    law, reached, _ = _maximise(law, sample.terms)
    law = search_whole_numbers(law, reached, lambda trial: _maximise(trial, sample.terms, 1e-9)[:2])
    law, reached, converged = _maximise(_settle_bounds(law, sample), sample.terms)
    return Fitted(law, sample, reached, converged, tuple(history))


def require_possible(law: Distribution, sample: Sample) -> None:
    """Refuse a sample that has an observation which the law could not have produced."""
    terms, values = sample.terms, law.values
    if any(np.ndim(values[name]) > bool(p.length) for name, p in law.parameters.items()):
        raise InputError("To fit, give each parameter one value; `regress` lets them vary by row.")
    if not np.isfinite(law._log_terms(terms.lower, terms.upper, values)).all():
        logs = law._log_terms(sample.lower, sample.upper, values)
        reason = f"has no finite likelihood under this {type(law).__name__}"
        sample.reject(~np.isfinite(logs) & (sample.weight > 0), reason)
    on_edge = sample.upper == sample.truncated_below
    if on_edge.any():
        on_edge &= law._is_atom(sample.upper, values)
        sample.reject(on_edge, "lies outside its truncation interval, which is open below")


def _objective(law: Distribution, terms: Terms) -> Callable[[Floats], tuple[float, Floats]]:
    """Links -> the mean negative log-likelihood and its gradient."""
    share = terms.count / terms.count[terms.count > 0].sum()

    def objective(links: Floats) -> tuple[float, Floats]:
        logs, gradient = law.scores(terms.lower[None], terms.upper[None], links[None])
        if not (np.isfinite(logs).all() and np.isfinite(gradient).all()):
            return _IMPOSSIBLE, np.zeros(len(links))
        return -float(share @ logs[0]), -share @ gradient[0]

    return objective


def _maximise(
    law: D, terms: Terms, tolerance: float = 1e-15, moving: Bools | None = None, steps: int = 500
) -> tuple[D, float, bool]:
    """Quasi-Newton steps on the likelihood itself, in all the links or those `moving`."""
    objective, links = _objective(law, terms), law.links()
    moving = np.ones(len(links), dtype=bool) if moving is None else moving
    total = terms.count[terms.count > 0].sum()
    loss, _ = objective(links)
    if not moving.any() or loss == _IMPOSSIBLE:
        return law, -loss * total, loss < _IMPOSSIBLE
    # In units of each link's information, so that a mean in millions moves as readily as a logit.
    gradient = law.scores(terms.lower[None], terms.upper[None], links[None])[1][0][:, moving]
    information = np.maximum(terms.count, 0) @ gradient**2 / total
    real = np.array([law.parameters[name].range == "real" for name in law.link_names])[moving]
    unit = 1 / np.sqrt(
        np.where(real & (information > 0), information, np.maximum(information, 0.02))
    )

    def moved(step: Floats) -> Floats:
        trial = links.copy()
        trial[moving] += unit * step
        return trial

    def scaled(step: Floats) -> tuple[float, Floats]:
        value, slope = objective(moved(step))
        return min(value, loss + 10.0) if value == _IMPOSSIBLE else value, unit * slope[moving]

    options = {"ftol": tolerance, "gtol": 1e-9, "maxiter": steps, "maxcor": 30}
    result = scipy.optimize.minimize(
        scaled, np.zeros(len(unit)), jac=True, method="L-BFGS-B", options=options
    )
    converged = bool(np.abs(result.jac).max() < 1e-4)
    return law.at_links(moved(result.x)), -result.fun * total, converged


def _ecme_round(law: W, terms: Terms) -> tuple[W, float]:
    """An E-step, a conditional step for each block, then the weights on the likelihood itself.

    Algorithms 1, 2 and S.2 of Bücher and Rosenstock (2022). The conditional steps maximise their
    eq. S5, not its approximation S6, so that the likelihood never falls.
    """
    names = np.array(law.link_names)
    blocks = [moving for block in law.blocks() if (moving := np.isin(names, block)).any()]
    if isinstance(law, BDEGP):
        # Atoms leave nothing unobserved, and the kernel makes steps on the likelihood the cheaper.
        for moving in blocks:
            law = _maximise(law, terms, 1e-9, moving, steps=4)[0]
    elif blocks:
        law = _conditional_steps(law, terms, blocks)
    parts = law.part_terms(terms.lower, terms.upper, law.values)
    weights = law.values[law.weights_name]
    if law.parameters[law.weights_name].free:
        relative = np.exp(parts - parts.max(axis=1, keepdims=True))
        weights = mixture_weights(relative, terms.count, weights, 20)
    with np.errstate(divide="ignore"):
        reached = float(terms.count @ np.logaddexp.reduce(parts + np.log(weights), axis=1))
    return law.with_values({law.weights_name: weights}), reached


@np.errstate(all="ignore")
def _conditional_steps(law: W, terms: Terms, blocks: list[Bools]) -> W:
    seen, links = terms.count > 0, law.links()
    log_weights, total = np.log(law.values[law.weights_name]), terms.count[seen].sum()

    def parts(at: Floats) -> Floats:
        return law.part_terms(terms.lower, terms.upper, law._values_at(at)) + log_weights

    joint = parts(links)[seen]
    posterior = np.exp(joint - np.logaddexp.reduce(joint, axis=1, keepdims=True))
    allotted = terms.count[seen, None] * posterior

    def loss(block: Floats, moving: Bools) -> float:
        trial = links.copy()
        trial[moving] = block
        logs = parts(trial)
        complete = np.sum(allotted * logs[seen], where=allotted > 0)
        value = -(complete + terms.count[~seen] @ np.logaddexp.reduce(logs[~seen], axis=1)) / total
        return float(value) if np.isfinite(value) else _IMPOSSIBLE

    for moving in blocks:
        options = {"maxiter": 3}
        links[moving] = scipy.optimize.minimize(
            loss, links[moving], (moving,), method="L-BFGS-B", options=options
        ).x
    return law.at_links(links)


def search_whole_numbers(
    law: D, reached: float, refit: Callable[[D], tuple[D, float]], gain: float = _SEARCH_GAIN
) -> D:
    """Move free Erlang shapes and binomial sizes while the refitted likelihood rises (appendix C).

    A move that helps is tried again at twice the length.
    """
    improved = True
    while improved:
        improved = False
        for name, direction in list(_directions(law)):
            length = 1
            while (trial := _stepped(law, name, length * direction)) is not None:
                trial, value = refit(trial)
                if not value > reached + gain:
                    break
                law, reached, improved, length = trial, value, True, 2 * length
    return law


def _directions(law: Distribution) -> Iterator[tuple[str, Floats]]:
    for name, parameter in law.parameters.items():
        if parameter.free and parameter.range == "count":
            yield from ((name, np.array(sign)) for sign in (1.0, -1.0))
        elif parameter.free and parameter.range == "shapes":
            single = np.eye(parameter.length)
            # Raising a shape with all above it gets past neighbours that block single moves.
            together = np.triu(np.ones_like(single))[:-1]
            yield from ((name, move) for move in (*single[::-1], *-single, *together, *-together))


def _stepped(law: D, name: str, move: Floats) -> D | None:
    value = law.values[name] + move
    if law.parameters[name].range == "shapes":
        allowed = (np.diff(value, prepend=0) > 0).all() and value[-1] <= LARGEST_SHAPE
    else:
        allowed = 1 <= value <= 1e6
    if not allowed:
        return None
    # A component whose weight has died has no gradient left to show that its new shape is better.
    revived = {
        other: 0.98 * p.value + 0.02 / p.length
        for other, p in law.parameters.items()
        if p.free and p.range == "simplex" and p.value is not None and p.value.min() < 1e-4
    }
    return law.with_values({name: value} | revived)


def _settle_bounds(law: D, sample: Sample) -> D:
    """Search the free ends of a support, which censoring can put beyond the extreme points."""
    names = [name for name, p in law.parameters.items() if p.free and p.range == "bound"]
    if not names:
        return law

    def loss(bounds: Floats) -> float:
        try:
            value = law.with_values(dict(zip(names, bounds, strict=True))).log_likelihood(sample)
        except InputError:
            return np.inf
        return -value if np.isfinite(value) else np.inf

    start = np.array([law.values[name] for name in names])
    reach = 0.05 * (np.ptp(sample.points()[0]) or 1.0)
    simplex = np.vstack([start, start + reach * np.eye(len(names))])
    with np.errstate(invalid="ignore"):
        best = scipy.optimize.minimize(
            loss, start, method="Nelder-Mead", options={"initial_simplex": simplex}
        ).x
    return law.with_values(dict(zip(names, best, strict=True)))
