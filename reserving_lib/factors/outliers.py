"""Spreads a movement that is out of all proportion over the triangle, and keeps its cost."""

import numpy as np

from reserving_lib.domain.arrays import Floats, ramp, ratio
from reserving_lib.domain.constants import constants
from reserving_lib.factors.development import Development

_NO_BASE = 1e3  # the growth that stands for any, where no amount went before


def outliers(development: Development, per_year: int) -> Floats:
    """What each movement has beyond the usual, if it is an outlier, (origins, n − 1).

    The usual growth is that of the step's other origins, or of the year of age before. The further
    a movement lies past the bar, the less of it stays, so nothing jumps there. Several
    outliers of like size are no accident, but the way the book runs off, and are left alone.
    """
    each, table = development, constants()
    moves = each.incremental[:, 1:] * each.links
    before = np.abs(np.nan_to_num(each.cumulative[:, :-1])) * each.links
    volume = before.sum(axis=0)
    sizes = np.maximum(before, ratio(volume, each.links[each.has_begun].sum(axis=0)))
    others = ratio(np.abs(moves).sum(axis=0) - np.abs(moves), volume - before)
    payment, thin = each.typical_payment, table.outlier_thin * each.thinness(per_year)
    beyond, growth = np.zeros(moves.shape), ratio(np.abs(moves).sum(axis=0), volume, _NO_BASE)
    # Most steps have no outlier even by the other origins alone.
    suspect = (np.abs(moves) > table.outlier_multiple * sizes * others).any(axis=0)
    for step in (np.flatnonzero(suspect[1:]) + 1).tolist():
        earlier = growth[max(step - per_year, 0) : step].mean()
        usual, size = sizes[:, step] * np.maximum(others[:, step], earlier), np.abs(moves[:, step])
        bar = table.outlier_multiple * usual + thin * np.sqrt(payment * (usual + payment))
        kept = np.minimum(size, usual + (bar - usual) * ratio(bar, size, 1.0))
        beyond[:, step] = np.sign(moves[:, step]) * (size - kept)
        growth[step] = ratio(kept.sum(), volume[step], _NO_BASE)
    count = ratio(np.abs(beyond).sum() ** 2, (beyond**2).sum())
    return beyond * (1 - ramp(count, table.outlier_count, table.outlier_count + 1))


def spread_moves(development: Development, per_year: int) -> Floats:
    """The movements with the outliers' sum shared among all of them, (origins, n − 1)."""
    moves, beyond = development.incremental[:, 1:], outliers(development, per_year)
    if not beyond.any():
        return moves
    standing = np.abs(np.nan_to_num(development.cumulative[:, :-1]))
    sizes = (np.abs(moves - beyond) + 1e-6 * standing) * development.links
    return moves - beyond + beyond.sum() * ratio(sizes, sizes.sum())
