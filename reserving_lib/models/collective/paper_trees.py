"""The GBM of Lindholm et al.'s Listing 2: Friedman's (2001) gradient boosting, as R's gbm does it.

A tree is split by least squares on the raw residuals, and each leaf then gets its exact Poisson
estimate. Small cells so weigh little in a split. XGBoost weighs them by their curvature, and its
stumps give reserves up to 7% away from the paper's: hence this loop over all copies at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.models.collective.cells import Cells
from reserving_lib.models.collective.rates import Residuals, features

_PATIENCE = 200
_LARGEST_LEAF = 19.0  # gbm's bound on a logarithm, met where a leaf holds only zeros


@dataclass(frozen=True)
class PaperTrees:
    from_constant: ClassVar[bool] = True
    stops_on_diagonals: ClassVar[bool] = False
    members: ClassVar[int] = 1  # nothing in the trees is random

    splits: int
    calendar: bool
    learning_rate: float
    max_rounds: int

    def stopping_point(self, cells: Cells, train: Residuals, held_out: Residuals, seed: int) -> int:
        best, least = 0, float(held_out.means.sum())
        for done, terms in enumerate(islice(self._grow(cells, train), self.max_rounds), 1):
            term = terms[:, cells.seen]
            if (
                loss := float(np.sum(held_out.means * np.exp(term) - held_out.counts * term))
            ) < least:
                best, least = done, loss
            elif done - best >= _PATIENCE:
                break
        return best

    def learn(self, cells: Cells, data: Residuals, steps: int, seed: int) -> tuple[Floats, Any]:
        none = np.zeros((len(data.counts), len(cells.seen)))
        terms = next(islice(self._grow(cells, data), steps - 1, None)) if steps else none
        return terms, lambda: {"terms": terms}

    def _grow(self, cells: Cells, data: Residuals) -> Iterator[Floats]:
        """The sum of the trees after each round, (copies, cells).

        A tree has two splits for claims, and one for payments, which also see the period i + j.
        """
        table, seen = features(cells, self.calendar and not cells.are_claims), cells.seen
        left = np.vstack([column <= np.unique(column[seen])[:, None] for column in table.T])
        sides, rows = left[:, seen].T.astype(float), data.means > 0
        terms = np.zeros((len(rows), len(table)))
        copies = np.arange(len(rows))
        while True:
            means = data.means * np.exp(terms[:, seen])
            leaves = np.ones((1, *terms.shape), dtype=bool)
            for _ in range(2 if cells.are_claims else 1):
                inside = leaves[..., seen] & rows
                gains = _gains(inside * (data.counts - means), inside.astype(float), sides)
                leaf, cut = np.divmod(np.hstack(list(gains)).argmax(axis=1), len(left))
                parted = leaves[leaf, copies] & ~left[cut] & (gains[leaf, copies, cut] > 0)[:, None]
                leaves = np.concatenate([leaves & ~parted, parted[None]])
            actual, due = ((leaves[..., seen] * part).sum(axis=2) for part in (data.counts, means))
            ratio = np.divide(actual, due, out=np.ones_like(due), where=due > 0)
            value = np.log(ratio.clip(np.exp(-_LARGEST_LEAF), np.exp(_LARGEST_LEAF)))
            terms = terms + self.learning_rate * np.einsum("lc,lcn->cn", value, leaves)
            yield terms


def _gains(residuals: Floats, inside: Floats, sides: Floats) -> Floats:
    """The fall in squared error from each cut of each leaf, (leaves, copies, cuts)."""
    total, count = residuals.sum(axis=2, keepdims=True), inside.sum(axis=2, keepdims=True)
    below, rows = residuals @ sides, inside @ sides
    spread = rows * (count - rows) * count
    return np.divide(
        (below * count - total * rows) ** 2, spread, out=np.zeros_like(spread), where=spread > 0
    )
