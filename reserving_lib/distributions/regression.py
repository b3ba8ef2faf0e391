"""Distributional regression: a network gives each row its own parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from reserving_lib.distributions.base import Distribution
from reserving_lib.distributions.fitting import fit, require_possible
from reserving_lib.distributions.network import Network, NetworkOptions, fit_network
from reserving_lib.distributions.sample import Sample
from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.learning.encoder import respelled
from reserving_lib.learning.newton import Ridge, Solution, minimise

D = TypeVar("D", bound=Distribution)

# Ridge strengths are inverse prior variances of a link's departure from the network's output.
_INTERCEPT, _HIDDEN_UNIT, _WEAKEST_TERM = 1.0, 25.0, 0.5
_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class Regression(Generic[D]):
    """The result of `regress`, whose `predict(features)` gives a distribution for each row.

    The parameters' links are those of `family` + `unit` · (`network`(features) + design ·
    coefficients). The design is [1, last hidden layer, terms, contrast × terms]. The contrast is
    the `direction` in which the network tells rows apart the most, so a term may act on its two
    ends differently.

    Attributes:
        solution: the coefficients and their covariance.
        varying, own_links: the links that follow the features, and those with terms of their own.
        centre, spread: standardise the hidden layer.

    Example:
        >>> import pandas as pd
        >>> features = pd.DataFrame({"cover": ["theft", "injury"] * 50})
        >>> delays = Sample(Exponential([0.2, 0.02] * 50).sample(100))
        >>> regress(Exponential(), delays, features).predict(features[:2]).values["rate"]
    """

    family: D  # at the global fit
    network: Network
    unit: Floats  # (links,): 1, or for a location the spread of the data
    varying: Bools  # (links,): the others have an intercept alone
    centre: Floats  # (hidden units,), like the next two
    spread: Floats
    direction: Floats
    solution: Solution  # the coefficients by link, those that vary first, with their covariance
    own_links: tuple[int, ...] = ()  # those that have their own version of the terms

    @property
    def log_likelihood(self) -> float:
        return -self.solution.loss

    def basis(self, features: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
        """By row: the network's links, the columns [1, hidden layer], and the contrast."""
        outputs, hidden = self.network(features)
        columns, contrast = _columns((hidden - self.centre) / self.spread, self.direction)
        return self.family.links() + self.unit * outputs, columns, contrast

    def slopes(self, coefficients: Floats | None = None) -> Floats:
        """The effect of each column of the design on each link, (columns, links)."""
        coefficients = self.solution.coefficients if coefficients is None else coefficients
        return self.unit * _unpacked(coefficients, self.varying)

    def predict(
        self,
        features: pd.DataFrame,
        terms: Sequence[Floats] = (),
        own_terms: Mapping[int, Sequence[Floats]] | None = None,
    ) -> D:
        """A distribution whose parameters have a value for each row of `features`.

        Give `terms` and `own_terms` for these rows if `regress` had them.
        """
        levels = {each.name: each.levels for each in self.network.encoder.categories}
        links, columns, contrast = self.basis(respelled(features, levels))
        designs = _designs(columns, contrast, terms, own_terms or {}, len(self.unit))
        if designs[0].shape[1] != len(self.slopes()) or tuple(own_terms or ()) != self.own_links:
            raise InputError("Give `predict` the same terms as `regress`.")
        return self.family.at_links(links + _effects(designs, self.slopes()))

    def state(self) -> dict[str, Any]:
        return {
            "global": self.family.values,
            "network": self.network.state(),
            "unit": self.unit,
            "centre": self.centre,
            "spread": self.spread,
            "direction": self.direction,
            "slopes": self.slopes(),
        }


def regress(
    family: D,
    sample: Sample,
    features: pd.DataFrame,
    options: NetworkOptions | None = None,
    seed: int = 0,
    terms: Sequence[Floats] = (),
    constant: Sequence[str] = (),
    start: D | None = None,
    own_terms: Mapping[int, Sequence[Floats]] | None = None,
) -> Regression[D]:
    """Let a family's free parameters depend on features by a network, and return a `Regression`.

    The network begins at the global fit and stops on held-out rows (Bücher and Rosenstock 2022).
    Its last layer is then fitted again on all the rows.

    Args:
        family: a distribution with free parameters.
        sample: the observations.
        features: categories and numbers, a row for each of the sample's.
        options: `NetworkOptions`; None takes their defaults.
        seed: of the first weights and the held-out rows.
        terms: arrays (rows, columns) that add to the links, each shrunk as the evidence allows.
        constant: the names of parameters that all rows share.
        start: a fitted distribution to begin at, in place of the global fit.
        own_terms: other values of `terms` for some links, by their position.

    Example:
        >>> import pandas as pd
        >>> features = pd.DataFrame({"cover": ["theft", "injury"] * 50})
        >>> delays = Sample(Gamma(2, [0.2, 0.05] * 50).sample(100))
        >>> found = regress(Gamma(), delays, features, constant=["shape"])
        >>> found.predict(features[:2]).quantile(0.5)
    """
    if any(len(block) != len(sample) for block in (features, *terms)):
        raise InputError(f"Give a row of features for each of the {len(sample):,} observations.")
    law = fit(family, sample).distribution if start is None else start
    require_possible(law, sample)
    varying = _varying(law, constant)
    origin, unit = law.links(), _units(law, sample)
    lower, upper = sample.intervals

    def score(outputs: Floats, rows: Ints) -> tuple[Floats, Floats]:
        logs, gradient = law.scores(lower[rows], upper[rows], origin + unit * outputs)
        counted = sample.weight[rows] > 0
        logs[~counted] = 0.0
        return logs[:, 0] - logs[:, 1], unit * (gradient[:, 0] - gradient[:, 1])

    def network_score(outputs: Floats, rows: Ints) -> tuple[Floats, Floats]:
        # Outputs that get no gradient stay at zero.
        logs, gradient = score(outputs, rows)
        return logs, gradient * varying

    network = fit_network(
        features, sample.weight, 0 * origin, network_score, options or NetworkOptions(), seed
    )
    outputs, hidden = network(features)
    centre, spread = hidden.mean(axis=0), hidden.std(axis=0) + 0.01
    hidden, everyone = (hidden - centre) / spread, np.arange(len(sample))
    direction = _main_direction(hidden, outputs * score(outputs, everyone)[1].std(axis=0))
    columns, contrast = _columns(hidden, direction)
    designs = _designs(columns, contrast, terms, own_terms or {}, len(origin))

    def objective(coefficients: Floats) -> tuple[float, Floats, Floats]:
        effects = _effects(designs, _unpacked(coefficients, varying))
        logs, gradient = score(outputs + effects, everyone)
        weighted = sample.weight * gradient.T
        slope = np.array([row @ design for row, design in zip(weighted, designs, strict=True)])
        loss = -float(sample.weight @ logs)
        return (
            loss if np.isfinite(loss) else np.inf,
            -np.append(slope[varying], slope[~varying, 0]),
            _information(np.sqrt(sample.weight)[:, None] * gradient, designs, varying),
        )

    ridges = _ridges([1, hidden.shape[1], *[term.shape[1] for term in terms] * 2], varying)
    zero = np.zeros(ridges[-1].columns.stop)
    solution = minimise(objective, zero, ridges, tolerance=0.1, max_iterations=40)
    own_links = tuple(own_terms or ())
    return Regression(law, network, unit, varying, centre, spread, direction, solution, own_links)


def _varying(law: Distribution, constant: Sequence[str]) -> Bools:
    for name in constant:
        law._parameter(name)
    names = np.array(law.link_names)
    varying = ~np.isin(names, constant)
    if not varying.any():
        raise InputError("The family has no free parameter that could depend on the features.")
    for name, parameter in law.parameters.items():
        if parameter.free and parameter.range == "simplex" and parameter.length == 2:
            varying[np.flatnonzero(names == name)[1]] = False  # two shares need one logit
    return varying


def _unpacked(coefficients: Floats, varying: Bools) -> Floats:
    by_column, intercepts = np.split(coefficients, [len(coefficients) - np.sum(~varying)])
    slopes = np.zeros((len(by_column) // varying.sum(), len(varying)))
    slopes[:, varying], slopes[0, ~varying] = by_column.reshape(varying.sum(), -1).T, intercepts
    return slopes


def _columns(hidden: Floats, direction: Floats) -> tuple[Floats, Floats]:
    contrast = np.clip(hidden @ direction, -2.0, 2.0)[:, None]
    return np.column_stack([np.ones(len(hidden)), hidden]), contrast


def _designs(
    columns: Floats,
    contrast: Floats,
    terms: Sequence[Floats],
    own_terms: Mapping[int, Sequence[Floats]],
    links: int,
) -> list[Floats]:
    """Each link's design; those without terms of their own share one."""

    def design(blocks: Sequence[Floats]) -> Floats:
        if [block.shape for block in blocks] != [block.shape for block in terms]:
            raise InputError("A link's own terms must have the shapes of `terms`.")
        return np.hstack([columns, *blocks, *(contrast * block for block in blocks)])

    shared = design(terms)
    return [design(own_terms[link]) if link in own_terms else shared for link in range(links)]


def _effects(designs: list[Floats], slopes: Floats) -> Floats:
    return np.column_stack([each @ slope for each, slope in zip(designs, slopes.T, strict=True)])


def _main_direction(hidden: Floats, outputs: Floats) -> Floats:
    """The weights on the hidden units that give the outputs' first principal component."""
    outputs = outputs - outputs.mean(axis=0)
    component = outputs @ np.linalg.eigh(outputs.T @ outputs)[1][:, -1]
    return np.linalg.lstsq(hidden, component / (component.std() or 1.0), rcond=1e-4)[0]


def _information(scores: Floats, designs: list[Floats], varying: Bools) -> Floats:
    """The outer product of the scores (Berndt, Hall, Hall and Hausman 1974), in chunks of rows."""
    total: Any = 0.0
    for first in range(0, len(scores), _CHUNK):
        rows = slice(first, first + _CHUNK)
        parts = [scores[rows, [link]] * designs[link][rows] for link in np.flatnonzero(varying)]
        products = np.hstack([*parts, scores[rows, ~varying]], dtype=np.float32)
        total = total + (products.T @ products).astype(float)
    return total


def _units(law: Distribution, sample: Sample) -> Floats:
    """A location has the units of the data, so its link is scaled by its information."""
    real = np.array([law.parameters[name].range == "real" for name in law.link_names])
    if not real.any():
        return np.ones(len(real))
    terms = sample.terms
    gradient = law.scores(terms.lower[None], terms.upper[None], law.links()[None])[1][0]
    information = np.maximum(terms.count, 0) @ gradient**2 / sample.weight.sum()
    return np.where(real & (information > 0), np.maximum(information, 1e-300) ** -0.5, 1.0)


def _ridges(widths: list[int], varying: Bools) -> list[Ridge]:
    strengths = [_INTERCEPT, _HIDDEN_UNIT, *[None] * (len(widths) - 2)]
    blocks = list(zip(widths, strengths, strict=True)) * int(varying.sum())
    ridges, first = [], 0
    for width, strength in [*blocks, (int(np.sum(~varying)), _INTERCEPT)]:
        ridges.append(Ridge(slice(first, first + width), strength, weakest=_WEAKEST_TERM))
        first += width
    return ridges
