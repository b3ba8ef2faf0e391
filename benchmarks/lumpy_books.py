"""Thin books of a few large payments, as squares whose expected future is known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats


@dataclass(frozen=True)
class Kind:
    """A cell holds a Poisson number of payments, each of mean 1,000."""

    years: int = 12
    payments: float = 6.0  # in the first cell of an accident year
    decay: float = 0.7  # of their number, with each year of age
    hump: bool = False  # they rise for some years first
    sigma: float = 1.5  # of a lognormal size
    pareto: float | None = None  # or its shape
    growth: float = 0.0
    attritional: float = 0.0  # a steady first cell beside them, in payments, which halves each year
    measures: tuple[str, ...] = ("paid",)


KINDS = {
    "lognormal": Kind(),
    "with premium": Kind(measures=("paid", "premium")),
    "with case reserves": Kind(measures=("paid", "incurred")),
    "everything, slow": Kind(10, 3, 0.65, hump=True, measures=("paid", "incurred", "premium")),
    "Pareto": Kind(10, 10, 0.6, pareto=2.0),
    "slow and growing": Kind(10, 4, 0.65, hump=True, sigma=1.2, growth=0.05),
    "very thin": Kind(8, 3, 0.7, sigma=1.0),
    "thicker": Kind(15, 40, 0.7, sigma=1.8),
    "lumpy only late": Kind(16, 0.7, 0.9, sigma=1.0, attritional=40),
}


def squares(kind: Kind, count: int, seed: int) -> tuple[dict[str, Floats], float]:
    """Cumulative squares by measure, (books, years, years), and a book's expected reserve."""
    rng, age = np.random.default_rng(seed), np.arange(kind.years)
    volume = (1 + kind.growth) ** age
    rates = kind.payments * np.outer(volume, kind.decay**age * (1 + age * kind.hump))
    shape = (count, kind.years, kind.years)
    cell = np.repeat(np.arange(np.prod(shape)), rng.poisson(rates, shape).ravel())
    if kind.pareto:
        size = 1000 * (kind.pareto - 1) * rng.pareto(kind.pareto, len(cell))
    else:
        size = 1000 * rng.lognormal(-(kind.sigma**2) / 2, kind.sigma, len(cell))

    def cumulative(cells: np.ndarray, amounts: Floats) -> Floats:
        return np.bincount(cells, amounts, np.prod(shape)).reshape(shape).cumsum(axis=2).round(2)

    # A payment is reserved some years ahead, at an estimate that is right on average.
    reserved = cell - np.minimum(rng.poisson(1.5, len(cell)), cell % kind.years)
    estimate = size * rng.lognormal(-0.125, 0.5, len(cell))
    steady = 1000 * kind.attritional * np.outer(volume, 0.5**age)
    paid = cumulative(cell, size) + (steady * rng.lognormal(-0.005, 0.1, shape)).cumsum(
        axis=2
    ).round(2)
    every = {
        "paid": paid,
        "incurred": paid + (cumulative(reserved, estimate) - cumulative(cell, estimate)).clip(0),
        "premium": np.broadcast_to(1400 * rates.sum(axis=1)[:, None], shape),
    }
    expected = (1000 * rates + steady)[np.add.outer(age, age) >= kind.years].sum()
    return {measure: every[measure] for measure in kind.measures}, float(expected)


def long_form(cumulative: dict[str, Floats]) -> tuple[pd.DataFrame, pd.Series]:
    """The known cells with a segment a book, and what each book went on to pay."""
    paid = cumulative["paid"]
    count, years, _ = paid.shape
    names, age = np.array([f"book {at:04}" for at in range(count)]), np.arange(years)
    known = np.broadcast_to(np.add.outer(age, age) < years, paid.shape)
    book, origin, development = np.nonzero(known)
    keys = {"segment": names[book], "origin": 2000 + origin, "development": development + 1}
    table = pd.DataFrame(keys | {name: cells[known] for name, cells in cumulative.items()})
    return table, pd.Series((paid[:, :, -1] - paid[:, age, age[::-1]]).sum(axis=1), names)
