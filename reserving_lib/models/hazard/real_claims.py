"""The real claims over which a hazard model is explained: a made-up mix may have no claims."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import as_known, hint
from reserving_lib.domain.periods import Periods
from reserving_lib.learning.encoder import respelled
from reserving_lib.models.hazard.fitted_hazard import FittedHazard
from reserving_lib.models.hazard.law import hazard_shares
from reserving_lib.models.parts.counts.laws import development_ends

_MOST_PROFILES = 24
_NEAREST = 0.2  # of the claims, where a number is given


def in_order(fit: FittedHazard) -> dict[int, Ints]:
    """By segment, its profiles from quick to slow within each stratum."""
    reports, sets = fit.problem.reports, fit.problem.sets
    score = np.bincount(sets.profile, fit.score) / np.bincount(sets.profile)
    order = np.lexsort((score, fit.stratum, reports.segment))
    segments, starts = np.unique(reports.segment[order], return_index=True)
    return dict(zip(segments.tolist(), np.split(order, starts[1:]), strict=True))


def spread_over(profiles: Ints, claims: Floats) -> tuple[Ints, Floats]:
    """A few of these profiles, and the share of their claims that each stands for."""
    if len(profiles) <= _MOST_PROFILES:
        return profiles, claims / claims.sum()
    marks = (np.arange(_MOST_PROFILES) + 0.5) / _MOST_PROFILES * claims.sum()
    at, count = np.unique(np.searchsorted(claims.cumsum(), marks), return_counts=True)
    return profiles[at], count / _MOST_PROFILES


def claims_like(
    fit: FittedHazard, features: Mapping[str, Any], segment: int
) -> tuple[pd.DataFrame, Floats]:
    """Profiles with these features, and the others of the nearest real claims; with weights."""
    reports, encoder = fit.problem.reports, fit.problem.inputs.encoder
    given, rows = _as_fitted(fit, features), in_order(fit)[segment]
    own = reports.profiles.iloc[rows]
    unlike, distance = np.zeros((2, len(rows)))
    for category in (each for each in encoder.categories if each.name in given):
        unlike += category.codes(own[category.name]) != category.codes(given[category.name])
    for number in (each for each in encoder.numbers if each.name in given):
        distance += np.abs(number.scaled(own[number.name]) - number.scaled(given[number.name]))
    claims = reports.claims_by_profile[rows] * (unlike == unlike.min())
    reach = np.quantile(distance, _NEAREST, weights=claims, method="inverted_cdf")
    near = (claims > 0) & (distance <= reach)
    chosen, weights = spread_over(rows[near], claims[near])
    profiles = reports.profiles.iloc[chosen].reset_index(drop=True)
    return profiles.assign(**{name: given[name].iloc[0] for name in given.columns}), weights


def _as_fitted(fit: FittedHazard, features: Mapping[str, Any]) -> pd.DataFrame:
    """One row, with the names and levels as the claims spell them."""
    profiles = fit.problem.reports.profiles
    numbers = {number.name for number in fit.problem.inputs.encoder.numbers}
    values = {as_known(name, profiles.columns): value for name, value in features.items()}
    for name, value in values.items():
        if name not in profiles:
            raise InputError(f"Unknown feature {name!r}. {hint(name, profiles.columns)}")
        if name in numbers:
            try:
                values[name] = np.nan if value is None else float(value)
            except (TypeError, ValueError):
                raise InputError(f"The feature {name!r} is a number, not {value!r}.") from None
    levels = {name: list(profiles[name].unique()) for name in values.keys() - numbers}
    return respelled(pd.DataFrame([values], index=[0]), levels)


def developed(fit: FittedHazard, development: int, periods: Periods) -> Floats:
    """By profile, (3, profiles): its claims that are old enough to show this development, and how
    many of them the model has reported before it and by its end."""
    reports, sets = fit.problem.reports, fit.problem.sets
    ends = development_ends(reports.grid, periods, reports.steps, development)[1]
    delays = np.column_stack([ends[sets.step, -2:], reports.last_step - sets.step])
    claims = np.bincount(sets.cohort, sets.count) * (delays[:, 1] <= delays[:, 2])
    shares, stratum = np.ones(delays.shape), fit.stratum[sets.profile]
    for one, rows in pd.Series(stratum).groupby(stratum).indices.items():
        hazard, risks = fit.baseline.hazard[[one]], np.exp(fit.score[rows])[None, None]
        shares[rows] = hazard_shares(hazard, risks, delays[rows], fit.paper)[0, 0]
    before, after = claims * shares[:, :2].T / shares[:, 2].clip(1e-200)
    return np.array([np.bincount(sets.profile, each) for each in (claims, before, after)])
