"""How often `challenges` calls two equal models different, and a better one better."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.harness import show
from reserving_lib import challenges
from reserving_lib.domain.arrays import Floats

_FIRST, _DELAYS = 16, 8  # the quarters before the first date, and those of a claim's delay
# From a generator and the numbers of books and dates: two forecasts and the outcome of each.
Design = Callable[[np.random.Generator, int, int], tuple[Floats, Floats, Floats]]


def halves(rng: np.random.Generator, books: int, dates: int) -> tuple[Floats, Floats, Floats]:
    """Chain ladders of next year's reports, whose factors each come from half of the claims."""
    size, pattern = _FIRST + dates + 4, 0.6 ** np.arange(_DELAYS)
    origin, delay = np.indices((size, _DELAYS))
    shocks = rng.lognormal(0, 0.05, (books, size + _DELAYS))[:, origin + delay]
    parts = rng.poisson(60 * pattern * shocks, (2, books, size, _DELAYS)).cumsum(axis=3)
    whole, found = parts.sum(axis=0), np.zeros((3, books, dates))
    for at in range(dates):
        seen = (origin + delay <= _FIRST + at)[:, 1:]
        factors = (parts[..., 1:] * seen).sum(axis=2) / (parts[..., :-1] * seen).sum(axis=2)
        for age in range(_DELAYS - 1):
            row, end = whole[:, _FIRST + at - age], min(age + 4, _DELAYS - 1)
            found[:2, :, at] += row[:, age] * (factors[..., age:end].prod(axis=2) - 1)
            found[2, :, at] += row[:, end] - row[:, age]
    return found[0], found[1], found[2]


def noisy(persistence: float, errors: tuple[float, float] = (1.0, 1.0)) -> Design:
    """The outcome is the sum of four quarters, and each model's own error persists so much."""

    def design(rng: np.random.Generator, books: int, dates: int) -> tuple[Floats, Floats, Floats]:
        quarters, own = rng.normal(25, 1, (books, dates + 3)), rng.normal(size=(2, books, dates))
        for at in range(1, dates):
            own[..., at] = (
                persistence * own[..., at - 1] + (1 - persistence**2) ** 0.5 * own[..., at]
            )
        outcome = np.sum([quarters[:, k : k + dates] for k in range(4)], axis=0)
        return 100 + errors[0] * own[0], 100 + errors[1] * own[1], outcome

    return design


DESIGNS: dict[str, Design] = {
    "equal: chain ladders on halves": halves,
    "equal: errors that persist": noisy(0.7),
    "equal: errors that do not": noisy(0.0),
    "about half the error": noisy(0.7, (1.0, 4.0)),
}


def verdicts(design: Design, dates: int, books: int = 4000, seed: int = 1) -> pd.Series:
    """The share of the books with each verdict, from so many quarterly dates."""
    own, other, actual = design(np.random.default_rng(seed), books, dates)
    days = pd.date_range("2015-03-31", periods=dates, freq="QE")
    rows = pd.DataFrame({"segment": np.arange(books).repeat(dates), "actual": actual.ravel()})
    rows = rows.assign(evaluation_date=np.tile(days, books), measure="ibnr_count", periods=4)
    pair = {"model": own, "chain_ladder": other}.items()
    table = challenges(pd.concat(rows.assign(model=n, predicted=p.ravel()) for n, p in pair), 4)
    return table["verdict"].value_counts(normalize=True).reindex(["better", "worse"], fill_value=0)


if __name__ == "__main__":
    shares = {n: {k: verdicts(d, k).sum() for k in (5, 9, 17, 33)} for n, d in DESIGNS.items()}
    show("Books with a verdict, by the number of dates", pd.DataFrame(shares).T)
