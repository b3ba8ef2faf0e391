"""Holds back a factor that one odd cell drives, such as a late large claim on an old year."""

from dataclasses import dataclass, replace

import numpy as np

from reserving_lib.domain.arrays import Days, Floats
from reserving_lib.models.classical.development import Development, ratio

_USUAL = 2.0  # times the growth of the cell's neighbours: up to this it is not odd
_MOST = 0.1  # of the reserve: what repeating one odd cell may add to it, or take off
_LEAST_RESERVE = 0.1  # of a year's amounts, so that a settled book's reserve is not nothing


@dataclass(frozen=True)
class OddCell:
    origin: int
    step: int
    amount: float  # the cell's increment
    cut: float  # what is taken off the step's factor
    effect: float  # and so, roughly, off the reserve

    def note(self, origins: Days, held: bool = True) -> str:
        outcome = (
            "Only part of it is expected again of later periods, which moves their reserve by "
            f"about {-self.effect:+,.0f}"
            if held
            else "It is expected again of later periods. If it will not recur, their reserve "
            f"should move by about {-self.effect:+,.0f}"
        )
        return (
            f"one movement, of {self.amount:,.0f} for the accident period to "
            f"{origins[self.origin]}, drives the factor into development {self.step + 1}. {outcome}"
        )


def odd_cells(development: Development, per_year: int, paid: float | None = None) -> list[OddCell]:
    """`paid` is all that is paid, for a development of incurred amounts.

    Each step's largest cell is set against the other origins' growth in that step, and against
    that of the year before and the year after it.
    """
    each, steps = development, np.arange(development.size - 1)
    before = np.nan_to_num(each.cumulative[:, :-1]).clip(0) * each.links
    moves, growth = each.incremental[:, 1:] * each.links, np.abs(each.factors[:-1] - 1)
    origin = np.abs(moves).argmax(axis=0)
    amount, base = moves[origin, steps], before[origin, steps]
    others = np.abs(ratio(moves.sum(axis=0) - amount, each.volume - base))
    sums = np.append(0.0, np.cumsum(growth))
    first, last = (steps - per_year).clip(0), (steps + 1 + per_year).clip(max=len(steps))
    # The first step has none before it to be judged by.
    earlier = ratio(sums[steps] - sums[first], steps - first, np.inf)
    later = (sums[last] - sums[steps + 1]) / per_year
    usual = _USUAL * np.maximum(others, np.maximum(earlier, later))
    size = np.maximum(base, ratio(each.volume, each.links.sum(axis=0)))
    excess = np.sign(amount) * np.where(
        steps > 0, np.abs(amount) - usual.clip(max=1e6) * size, 0
    ).clip(0)
    share: Floats = ratio(np.ones(len(steps)), each.volume)
    if each.weights is not None:
        share = ratio(each.weights[origin, steps], base * each.weights.sum(axis=0)) * (share > 0)
    if not (cuts := excess * share).any():
        return []
    clean = replace(each, factors=np.append(each.factors[:-1] - cuts, 1.0))
    after = np.cumprod(clean.factors[:0:-1])[::-1]
    effects = cuts * clean.projected(clean.latest, clean.factors).sum(axis=0)[:-1] * after
    reserve = clean.at_edge.sum() - (each.latest.sum() if paid is None else paid)
    years = (each.edge + 1) / per_year
    allowed = _MOST * max(abs(reserve), _LEAST_RESERVE * np.abs(each.latest).sum() / years)
    return [
        OddCell(int(origin[at]), at, amount[at], cuts[at] * beyond, effects[at] * beyond)
        for at in np.flatnonzero(np.abs(effects) > allowed).tolist()
        for beyond in [1 - allowed / abs(effects[at])]
    ]


def held_back(development: Development, cells: list[OddCell]) -> Development:
    factors = development.factors.copy()
    for cell in cells:
        factors[cell.step] -= cell.cut
    return replace(development, factors=factors)
