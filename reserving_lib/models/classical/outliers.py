"""Holds back a factor that one odd cell drives, such as a late large claim on an old year."""

from dataclasses import dataclass, replace

import numpy as np

from reserving_lib.domain.arrays import Days, Floats
from reserving_lib.models.classical.development import Development

_ODD = 2.0  # times the growth of the cell's neighbours: up to this it is not odd
_MOST = 0.1  # of the reserve: what repeating one odd cell may add to it, or take off
_LEAST_RESERVE = 0.1  # of a year's amounts, so that a settled book's reserve is not nothing
_SETTLING = 0.5  # the most growth in the year before a step that is judged
_DOUBTFUL = 0.5  # of the reserve: what a factor that is not held back may add without a word


@dataclass(frozen=True)
class OddCell:
    """Or a pair of them in one step. Without a `cut`, it may as well be true development."""

    origin: int
    step: int
    amount: float  # the increment
    cut: float  # what is taken off the step's factor
    effect: float  # on the reserve, roughly: of the cut or, without one, of the whole oddity

    def note(self, origins: Days) -> str:
        return (
            f"a movement of {self.amount:,.0f}, most of it for the accident period to "
            f"{origins[self.origin]}, drives the factor into development {self.step + 1}"
        )


def odd_cells(development: Development, per_year: int, paid: float | None = None) -> list[OddCell]:
    """`paid` is all that is paid, for a development of incurred amounts.

    Step by step, the largest cells are set against the other origins' growth and against that of
    the year before, itself without odd cells. While growth is still fast, nothing is odd.
    """
    each, factors = development, np.append(development.factors[:-1], 1.0)
    moves = each.incremental[:, 1:] * each.links
    before = np.nan_to_num(each.cumulative[:, :-1]).clip(0) * each.links
    found = []
    for step in (np.flatnonzero(moves[:, 1:].any(axis=0) & (each.volume[1:] > 0)) + 1).tolist():
        year = slice(max(step - per_year, 0), step)
        growth = np.abs(factors[year] - 1).sum() / (step - year.start)
        if growth * per_year > _SETTLING or not each.volume[year].all():
            continue
        rows = np.flatnonzero(each.links[:, step])
        rows = rows[np.argsort(-np.abs(moves[rows, step]), kind="stable")]
        amount, excess, is_odd = _excess(moves[rows, step], before[rows, step], growth)
        cut = factors[step] - each.estimated[step] + excess / each.volume[step]
        if cut * excess > 0 and (each.weights is None or each.weights[rows[0], step] > 0):
            # A cell that is most of the book is all that is known of it.
            is_odd &= 2 * abs(amount) < np.abs(each.incremental).sum()
            found.append((OddCell(int(rows[0]), step, amount, cut, 0.0), is_odd))
            factors[step] -= cut
    return _material(replace(each, factors=factors), found, per_year, paid) if found else []


def _excess(moves: Floats, before: Floats, earlier: float) -> tuple[float, float, bool]:
    """Of a step's cells, the largest first: the movement of the one or two that stand out, what it
    has beyond the usual, and whether they are few enough to be called odd."""
    sizes, found = np.maximum(before, before.mean()), (0.0, 0.0, False)
    for few in (1, 2)[: len(moves)]:
        rest = before[few:].sum()
        usual = sizes[:few] * max(earlier, abs(moves[few:].sum()) / rest if rest > 0 else 0.0)
        # Nothing up to the threshold, and all beyond the usual of a cell that is well past it.
        past = (np.abs(moves[:few]) - _ODD * usual).clip(0)
        beyond = np.sign(moves[:few]) * (past + np.minimum(past, (_ODD - 1) * usual))
        is_odd = few == 1 or len(moves) >= 2 * few
        if beyond.all() and abs(beyond.sum()) > abs(found[1]) * (1 if is_odd else 2):
            found = moves[:few].sum(), beyond.sum(), is_odd
    return found


def _material(
    clean: Development, found: list[tuple[OddCell, bool]], per_year: int, paid: float | None
) -> list[OddCell]:
    after = np.cumprod(clean.factors[:0:-1])[::-1]
    reach = clean.projected(clean.latest, clean.factors).sum(axis=0)[:-1] * after
    reserve = abs(clean.at_edge.sum() - (clean.latest.sum() if paid is None else paid))
    yearly = np.abs(clean.latest).sum() * per_year / (clean.edge + 1)
    reserve, cells = max(reserve, _LEAST_RESERVE * yearly), []
    for cell, is_odd in found:
        effect = cell.cut * reach[cell.step]
        if is_odd and abs(effect) > _MOST * reserve:
            beyond = 1 - _MOST * reserve / abs(effect)
            cells.append(replace(cell, cut=cell.cut * beyond, effect=effect * beyond))
        elif not is_odd and abs(effect) > _DOUBTFUL * reserve:
            cells.append(replace(cell, cut=0.0, effect=effect))
    return cells


def held_back(development: Development, cells: list[OddCell]) -> Development:
    factors = development.factors.copy()
    for cell in cells:
        factors[cell.step] -= cell.cut
    return replace(development, factors=factors)
