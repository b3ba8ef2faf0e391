"""Spreads a movement that is out of all proportion over the triangle, and keeps its cost."""

import numpy as np

from reserving_lib.domain.arrays import Floats, ramp, ratio
from reserving_lib.domain.constants import constants
from reserving_lib.factors.development import Development
from reserving_lib.kernels.factors import outlying

_NO_BASE = 1e3  # the growth that stands for any, where no amount went before


def outliers(development: Development, per_year: int) -> Floats:
    """What each movement has beyond the usual, if it is an outlier, (origins, n − 1)."""
    return _outliers(development, per_year)[0]


def _outliers(development: Development, per_year: int) -> tuple[Floats, Floats]:
    """Also the share of an outlier of their size that would be taken from each cell.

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
    growth = ratio(np.abs(moves).sum(axis=0), volume, _NO_BASE)
    bar = float(table.outlier_multiple), thin, payment
    beyond, seen = outlying(moves, sizes, others, growth, volume, each.edge, per_year, bar)
    count = ratio(np.abs(beyond).sum() ** 2, (beyond**2).sum())
    return beyond * (1 - ramp(count, table.outlier_count, table.outlier_count + 1)), seen


def spread_moves(development: Development, per_year: int) -> Floats:
    """The movements with the outliers' sum shared among them, (origins, n − 1).

    Part of it goes only where it would have been an outlier too. An early step keeps such movements
    as they come, so a full share of the later ones on top would take cost out of the reserve.
    """
    moves, (beyond, seen) = development.incremental[:, 1:], _outliers(development, per_year)
    if not beyond.any():
        return moves
    standing = np.abs(np.nan_to_num(development.cumulative[:, :-1]))
    sizes = (np.abs(moves - beyond) + 1e-6 * standing) * development.links
    anywhere, alike = (ratio(each, each.sum()) for each in (sizes, sizes * (seen + 1e-6)))
    shares = anywhere + constants().outlier_alike * (alike - anywhere)
    return moves - beyond + beyond.sum() * shares
