"""Distributional regression: a network gives each row its own parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from reserving_lib.distributions.base import Distribution
from reserving_lib.distributions.fitting import fit, require_possible
from reserving_lib.distributions.network import Network, NetworkOptions, fit_network
from reserving_lib.distributions.sample import Sample
from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.learning.newton import Ridge, Solution, minimise

D = TypeVar("D", bound=Distribution)

# Ridge strengths are inverse prior variances of a link's departure from the network's output.
_INTERCEPT, _HIDDEN_UNIT, _WEAKEST_TERM, _PINNED = 1.0, 25.0, 0.5, 1e10
_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Regression(Generic[D]):
    """links = start + unit · (network(features) + coefficients · [1, hidden layer, terms])."""

    family: D  # at the global fit
    network: Network
    unit: Floats  # (links,): 1, or for a location the spread of the data
    centre: Floats  # (hidden units,), like `spread`
    spread: Floats
    solution: Solution  # the coefficients, (links × columns,), with their covariance

    @property
    def log_likelihood(self) -> float:
        return -self.solution.loss

    def basis(self, features: pd.DataFrame) -> tuple[Floats, Floats]:
        """The network's links (rows, links) and the columns [1, hidden layer] of the refit."""
        outputs, hidden = self.network(features)
        columns = np.column_stack([np.ones(len(hidden)), (hidden - self.centre) / self.spread])
        return self.family.links() + self.unit * outputs, columns

    def slopes(self, coefficients: Floats | None = None) -> Floats:
        """The effect of each column on each link, (columns, links)."""
        coefficients = self.solution.coefficients if coefficients is None else coefficients
        return self.unit * coefficients.reshape(len(self.unit), -1).T

    def predict(self, features: pd.DataFrame, terms: Sequence[Floats] = ()) -> D:
        """A law with values by row."""
        links, columns = self.basis(features)
        design, slopes = np.hstack([columns, *terms]), self.slopes()
        if design.shape[1] != len(slopes):
            raise InputError("Give `predict` the same terms as `regress`.")
        return self.family.at_links(links + design @ slopes)

    def state(self) -> dict[str, Any]:
        return {
            "global": self.family.values,
            "network": self.network.state(),
            "unit": self.unit,
            "centre": self.centre,
            "spread": self.spread,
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
) -> Regression[D]:
    """Let the free parameters depend on the features, which have a row for each of the sample's.

    The network begins at the global fit, or at `start`. Its last layer is then fitted again on all
    the rows, together with `terms`: blocks of columns that add to the links, each shrunk as far as
    the evidence allows. Parameters named in `constant` are the same for all rows.
    """
    if any(len(block) != len(sample) for block in (features, *terms)):
        raise InputError(f"Give a row of features for each of the {len(sample):,} observations.")
    law = fit(family, sample).distribution if start is None else start
    require_possible(law, sample)
    if not law.link_names:
        raise InputError("The family has no free parameter that could depend on the features.")
    for name in constant:
        law._parameter(name)
    varying = ~np.isin(law.link_names, constant)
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
    blocks = [np.ones((len(sample), 1)), (hidden - centre) / spread, *terms]
    design = np.hstack(blocks)
    size = design.shape[1] * len(origin)

    def objective(coefficients: Floats) -> tuple[float, Floats, Floats]:
        """The Hessian is the outer product of the scores (Berndt, Hall, Hall and Hausman 1974)."""
        logs, gradient = score(
            outputs + design @ coefficients.reshape(len(origin), -1).T, np.arange(len(sample))
        )
        information = np.zeros((size, size))
        root = (np.sqrt(sample.weight)[:, None] * gradient).astype(np.float32)
        for first in range(0, len(sample), _CHUNK):
            rows = slice(first, first + _CHUNK)
            products = (root[rows, :, None] * narrow[rows, None, :]).reshape(-1, size)
            information += products.T @ products
        slope = (sample.weight[:, None] * gradient).T @ design
        loss = -float(sample.weight @ logs)
        return loss if np.isfinite(loss) else np.inf, -slope.ravel(), information

    narrow = design.astype(np.float32)
    ridges = _ridges([block.shape[1] for block in blocks], varying)
    solution = minimise(objective, np.zeros(size), ridges, tolerance=0.02, max_iterations=40)
    return Regression(law, network, unit, centre, spread, solution)


def _units(law: Distribution, sample: Sample) -> Floats:
    """A location has the units of the data, so its link is scaled by its information."""
    real = np.array([law.parameters[name].range == "real" for name in law.link_names])
    if not real.any():
        return np.ones(len(real))
    terms = sample.terms
    gradient = law.scores(terms.lower[None], terms.upper[None], law.links()[None])[1][0]
    information = np.maximum(terms.count, 0) @ gradient**2 / sample.weight.sum()
    return np.where(real & (information > 0), np.maximum(information, 1e-300) ** -0.5, 1.0)


def _ridges(widths: list[int], varying: Any) -> list[Ridge]:
    ridges, first = [], 0
    for varies in varying:
        for at, width in enumerate(widths):
            strength = (_INTERCEPT, _HIDDEN_UNIT, None)[min(at, 2)]
            strength = strength if varies or at == 0 else _PINNED
            ridges.append(Ridge(slice(first, first + width), strength, weakest=_WEAKEST_TERM))
            first += width
    return ridges
