"""Development factors, survival curves and scores of a fitted hazard model."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Days, Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.domain.periods import MONTHS, Grain, Periods, coarsest
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.learning.encoder import distinct_rows
from reserving_lib.models.hazard.fitted_hazard import FittedHazard
from reserving_lib.models.hazard.inputs import Cohorts
from reserving_lib.models.hazard.law import hazard_law
from reserving_lib.models.parts.counts import DelayLaw
from reserving_lib.models.parts.counts.laws import reported_by_development

_STORED_COHORTS = 16  # per segment, the commonest
_STORED_IN_ALL = 320  # unless that leaves a segment fewer than two


def factor_table(fit: FittedHazard) -> pd.DataFrame:
    """The `development_factors` result table."""
    reports, segments = fit.problem.reports, np.unique(fit.problem.reports.segment)
    by_size = np.argsort(-reports.claims_by_profile, kind="stable")
    most = int(np.clip(_STORED_IN_ALL // len(segments), 2, _STORED_COHORTS))
    parts = [by_size[reports.segment[by_size] == segment][:most] for segment in segments]
    chosen = np.concatenate(parts)
    scores = fit.scores(reports.profiles, reports.segment, chosen)
    law, periods = fit.law(reports.profiles, reports.segment, scores), fit.snapshot.periods
    factors = np.concatenate([_factors(fit, law, part, periods) for part in parts])
    values = reports.profiles.iloc[chosen].astype(object)
    rows = values.where(values.notna(), None).to_dict("records") or [{}] * len(chosen)
    labels = {
        "measure": "ibnr_count",
        "segment": [fit.snapshot.segments[at] for at in reports.segment[chosen]],
        "cohort": [json.dumps(row, ensure_ascii=False) for row in rows],
    }
    table = pd.DataFrame(labels).take(np.arange(len(chosen)).repeat(factors[0].size))
    return table.reset_index(drop=True).assign(**_listed(fit, factors, periods))


def effects_table(fit: FittedHazard) -> pd.DataFrame:
    """The `feature_effects` result table: each segment's first factor."""
    if len(fit.snapshot.origins) < 2:
        return pd.DataFrame()
    return _effects(fit, 1, np.unique(fit.problem.reports.segment), fit.snapshot.periods)


def development_factors(
    fit: FittedHazard, features: Mapping[str, Any], segment: str | None, grain: Grain | None
) -> pd.DataFrame:
    periods, at = _periods(fit, grain), _segment(fit, segment)
    law = fit.law(_profiles(fit, [features]), np.array([at]))
    table = pd.DataFrame(_listed(fit, _factors(fit, law, np.array([0]), periods), periods))
    return table.assign(chain_ladder=_chain_ladder(fit, periods)[at][table["development"]])


def survival(
    fit: FittedHazard, features: Mapping[str, Any], accident_date: Any, segment: str | None
) -> pd.DataFrame:
    at, reports = _segment(fit, segment), fit.problem.reports
    step = reports.steps - 1 if accident_date is None else int(reports.grid.step(accident_date))
    if not 0 <= step < reports.steps:
        raise InputError(f"The accident date {accident_date} lies outside the snapshot.")
    law = fit.law(_profiles(fit, [features]), np.array([at]))
    delays = np.arange(fit.baseline.hazard.shape[1])
    reported = law(np.array([0]), np.array([step]), delays[None])[0, 0]
    return pd.DataFrame({"delay": delays, "unreported": 1 - reported})


def feature_effects(
    fit: FittedHazard, development: int, segment: str | None, grain: Grain | None
) -> pd.DataFrame:
    """Features vary at the latest accident period; the period varies at the usual features."""
    at = np.array([_segment(fit, segment)])
    return _effects(fit, development, at, _periods(fit, grain)).drop(columns="segment")


def _effects(fit: FittedHazard, development: int, segments: Ints, periods: Periods) -> pd.DataFrame:
    reference, encoder = _chain_ladder(fit, periods), fit.problem.inputs.encoder
    if not 1 <= development < reference.shape[1]:
        raise InputError(f"development must lie between 1 and {reference.shape[1] - 1}.")
    varied = [(c.name, level) for c in encoder.categories for level in c.levels]
    varied += [(n.name, x) for n in encoder.numbers for x in np.linspace(n.low, n.high, 9)]
    changes = [{name: value} for name, value in varied] + [{}]
    labels = [(name, f"{x:.4g}" if isinstance(x, float) else str(x)) for name, x in varied]
    rows = []
    for some in np.array_split(segments, 1 + len(segments) * len(changes) // 1000):
        profiles, of_profile = _profiles(fit, changes * len(some)), some.repeat(len(changes))
        every = np.arange(len(profiles))
        law = fit.law(profiles, of_profile, fit.scores(profiles, of_profile, every))
        for at, own in zip(some, every.reshape(len(some), len(changes)), strict=True):
            factors = _factors(fit, law, own, periods, development)[:, :, development - 1]
            days = [
                ("accident_period", str(day)) for day in _origins(fit, factors.shape[1], periods)
            ]
            pairs = zip(labels + days, np.append(factors[:-1, -1], factors[-1]), strict=True)
            shared = reference[at, development], fit.snapshot.segments[at]
            rows += [(*label, factor, *shared) for label, factor in pairs]
    return pd.DataFrame(rows, columns=["feature", "value", "factor", "chain_ladder", "segment"])


def delay_crps(fit: FittedHazard, later: Snapshot) -> float:
    """Σ over delays of (share reported - 1 if the claim was by then)², as in section 5.2."""
    day, reports = pd.Timestamp(fit.snapshot.evaluation_date), fit.problem.reports
    segment = pd.Index(fit.snapshot.segments).get_indexer(later.claims["segment"].astype(str))
    late = ((later.claims["accident_date"] <= day) & (later.claims["report_date"] > day)).to_numpy()
    if not late.any() or (segment[late] < 0).any():
        raise InputError("The later snapshot must hold late claims, all of known segments.")
    claims, features = later.claims[late], later.features.loc[late, reports.profiles.columns]
    step = reports.grid.step(claims["accident_date"])
    delay = reports.grid.step(claims["report_date"]) - step
    keys = features.set_axis(range(features.shape[1]), axis=1).assign(s=segment[late], t=step)
    cohort = distinct_rows(keys)[1]
    first = np.unique(cohort, return_index=True)[1]
    profiles, in_segment = features.iloc[first], segment[late][first]
    scores = fit.learned.score(Cohorts(profiles, in_segment, np.arange(len(first)), step[first]))
    law = hazard_law(
        fit.baseline.hazard,
        fit.problem.strata.number(profiles, in_segment),
        lambda chosen, _: scores[chosen, None],
        fit.model.factors == "paper",
    )
    delays = np.arange(max(reports.last_step, int(delay.max())) + 1)
    total = 0.0
    for chunk in np.array_split(np.arange(len(claims)), 1 + len(claims) * len(delays) // 2_000_000):
        shares = law(cohort[chunk], step[:1], delays[None])[:, 0]
        total += float(np.sum((shares - (delays >= delay[chunk, None])) ** 2))
    return total / len(claims)


def _factors(
    fit: FittedHazard, law: DelayLaw, profiles: Ints, periods: Periods, last: int | None = None
) -> Floats:
    """(profiles, origins, developments from 1)."""
    grid, weights = fit.problem.reports.grid, np.ones((len(profiles), fit.problem.reports.steps))
    cumulative = reported_by_development(law, profiles, grid, periods, weights, last)
    return _ratio(cumulative[..., 1:], cumulative[..., :-1])


def _origins(fit: FittedHazard, count: int, periods: Periods) -> Days:
    return periods.last_day(periods.index(fit.snapshot.start) + np.arange(count))


def _listed(fit: FittedHazard, factors: Floats, periods: Periods) -> dict[str, Any]:
    _, origin, step = (each.ravel() for each in np.indices(factors.shape))
    days = _origins(fit, factors.shape[1], periods)[origin]
    return {"accident_period": days, "development": step + 1, "factor": factors.ravel()}


def _ratio(after: Floats, before: Floats) -> Floats:
    return np.divide(after, before, out=np.full_like(after, np.nan), where=before > 1e-200)


def _chain_ladder(fit: FittedHazard, periods: Periods) -> Floats:
    """Volume-weighted factors of complete periods, (segments, developments); NaN if undefined."""
    snapshot = fit.snapshot
    snapshot = snapshot if periods == snapshot.periods else snapshot.with_grain(periods)
    factors = np.full((len(snapshot.segments), len(snapshot.origins)), np.nan)
    last_end = periods.last_end_by(snapshot.evaluation_date)
    if last_end >= snapshot.start:
        snapshot = snapshot if last_end == snapshot.evaluation_date else snapshot.at(last_end)
        cumulative = snapshot.triangle("reported_count").cumulative
        after = cumulative[..., 1:]
        before = np.where(np.isnan(after), 0.0, cumulative[..., :-1])
        rows = pd.Index(fit.snapshot.segments).get_indexer(pd.Index(snapshot.segments))
        found = _ratio(np.nansum(after, axis=1), before.sum(axis=1))
        factors[rows, 1 : cumulative.shape[2]] = found
    return factors


def _periods(fit: FittedHazard, grain: Grain | None) -> Periods:
    grain, resolution = grain or fit.snapshot.periods.grain, fit.snapshot.grid.resolution
    if grain not in MONTHS or coarsest(grain, resolution) != grain:
        raise InputError(f"No factors by {grain!r} from dates known to the {resolution}.")
    return Periods(grain, fit.snapshot.periods.year_end_month)


def _segment(fit: FittedHazard, name: str | None) -> int:
    reports, segments = fit.problem.reports, fit.snapshot.segments
    if name is None:
        return int(np.bincount(reports.segment, reports.claims_by_profile).argmax())
    if name not in segments:
        raise InputError(f"Unknown segment {name!r}. {hint(name, segments)}")
    return segments.index(name)


def _profiles(fit: FittedHazard, changes: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The usual claim, with each set of changes in turn."""
    reports, encoder = fit.problem.reports, fit.problem.inputs.encoder
    usual = reports.profiles.iloc[0].to_dict()
    usual |= {category.name: category.levels[0] for category in encoder.categories}
    usual |= {number.name: number.median for number in encoder.numbers}
    for name in {name for change in changes for name in change} - usual.keys():
        raise InputError(f"Unknown feature {name!r}. {hint(name, usual)}")
    return pd.DataFrame([usual | dict(change) for change in changes], index=range(len(changes)))
