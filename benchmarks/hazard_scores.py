"""Table 3's scores on the authors' 90-day quarters, which no calendar has.

The forecast is made by accident day and then summed to the 16 × 16 square.
"""

import warnings

import numpy as np
import pandas as pd

from reserving_lib import Portfolio, Snapshot
from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.periods import as_days
from reserving_lib.models.hazard.fitted import HazardFit
from reserving_lib.models.parts.counts import Groups
from reserving_lib.models.parts.counts.rules import estimate
from reserving_lib.simulate import hazards, simulate

QUARTER, SIZE = 90, 16
_DAY = np.arange(hazards.DAYS)
# From each accident day to the end of each development quarter.
_DELAYS = (_DAY[:, None] // QUARTER + np.arange(SIZE) + 1) * QUARTER - 1 - _DAY[:, None]


def portfolio(claims: pd.DataFrame) -> Portfolio:
    with warnings.catch_warnings(action="ignore"):
        return Portfolio(claims, settings=simulate("alpha", size=0.01).settings)


def actual_square(claims: pd.DataFrame) -> Floats:
    """Reports by (type, accident quarter, development quarter)."""
    origin, report = (
        (as_days(claims[column]) - as_days(hazards.START)).astype(int) // QUARTER
        for column in ("accident_date", "report_date")
    )
    square = np.zeros((2, SIZE, 2 * SIZE + 1))
    np.add.at(square, (claims["claim_type"].to_numpy(), origin, report - origin), 1)
    return square[:, :, :SIZE]


def _square(rate: Floats, shares: Floats) -> Floats:
    cumulative = (rate[:, :, None] * shares).reshape(2, SIZE, QUARTER, SIZE).sum(axis=2)
    return np.diff(cumulative, axis=2, prepend=0.0)


def model_square(fit: HazardFit, snapshot: Snapshot) -> Floats:
    reports = fit.problem.reports
    law, groups = fit.law(reports.profiles, reports.segment), Groups.of(reports)
    share = law(groups.representative, _DAY, hazards.DAYS - 1 - _DAY[:, None])[:, :, 0]
    rule, season = fit.model.occurrence, fit.model.season_days
    rate = estimate(
        snapshot, rule, groups.reported(reports), share, np.ones(len(_DAY)), season
    ).rate
    order = np.argsort(reports.profiles["claim_type"].astype(int).to_numpy()[groups.representative])
    return _square(rate, law(groups.representative, _DAY, _DELAYS))[order]


def true_square(name: str) -> Floats:
    """The expectation under the true parameters, with the accident uniform in its day."""
    rate, scale, power = hazards.parameters(name)
    shares = [
        hazards.share_reported(scale[:, :, None], power[:, :, None], _DELAYS + within)
        for within in (np.arange(20) + 0.5) / 20
    ]
    return _square(rate, np.mean(shares, axis=0))


def chain_ladder_square(actual: Floats) -> Floats:
    cumulative = actual.sum(axis=0).cumsum(axis=1)
    size = len(cumulative)
    for j in range(1, size):
        factor = cumulative[: size - j, j].sum() / cumulative[: size - j, j - 1].sum()
        cumulative[size - j :, j] = cumulative[size - j :, j - 1] * factor
    return np.diff(cumulative, axis=1, prepend=0.0)[None]


def are_tot(predicted: Floats, actual: Floats, drop_empty: bool = False) -> float:
    """Eq. 6. The authors' code drops the (type, cell) pairs in which nothing was reported."""
    if drop_empty:
        predicted = predicted * ((actual if len(predicted) == 2 else actual.sum(axis=0)) > 0)
    lower = np.tri(actual.shape[1], k=-1, dtype=bool)[:, ::-1]
    return np.abs(predicted.sum(0) - actual.sum(0))[lower].sum() / actual.sum(0)[lower].sum()


def are_cal(predicted: Floats, actual: Floats) -> float:
    """Eq. 7: each cell from the true cumulative count before it."""
    actual = actual if len(predicted) == 2 else actual.sum(axis=0, keepdims=True)
    before = np.maximum(predicted.cumsum(axis=2) - predicted, 1e-12)
    return are_tot(predicted / before * (actual.cumsum(axis=2) - actual), actual)


def by_year(square: Floats) -> Floats:
    """A square of quarters summed to accident years and years of the report, (types, 4, 4)."""
    origin, development = np.indices((SIZE, SIZE))
    cells = (origin // 4, (origin + development) // 4 - origin // 4)
    yearly = np.zeros((SIZE // 4, SIZE // 4 + 1, len(square)))
    np.add.at(yearly, cells, square.transpose(1, 2, 0))
    return yearly[:, :-1].transpose(2, 0, 1)
