"""Development factors, survival curves and scores of a fitted hazard model."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Days, Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import as_known, hint
from reserving_lib.domain.periods import MONTHS, Grain, Periods, coarsest
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.learning.encoder import distinct_rows
from reserving_lib.models.hazard.fitted_hazard import FittedHazard
from reserving_lib.models.hazard.inputs import Cohorts
from reserving_lib.models.hazard.law import hazard_law
from reserving_lib.models.hazard.real_claims import claims_like, developed, in_order, spread_over
from reserving_lib.models.parts.counts import DelayLaw
from reserving_lib.models.parts.counts.laws import reported_by_development

_STORED_COHORTS = 16  # per segment, the commonest
_NUMBER_VALUES = 9  # to the nearest of which a number's claims go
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
    profiles, weights = claims_like(fit, features, at)
    law, every = fit.law(profiles, np.full(len(weights), at)), np.arange(len(weights))
    table = pd.DataFrame(_listed(fit, _factors(fit, law, every, periods, weights), periods))
    return table.assign(chain_ladder=_chain_ladder(fit, periods)[at][table["development"]])


def survival(
    fit: FittedHazard, features: Mapping[str, Any], accident_date: Any, segment: str | None
) -> pd.DataFrame:
    at, reports = _segment(fit, segment), fit.problem.reports
    step = reports.steps - 1 if accident_date is None else int(reports.grid.step(accident_date))
    if not 0 <= step < reports.steps:
        raise InputError(f"The accident date {accident_date} lies outside the snapshot.")
    profiles, weights = claims_like(fit, features, at)
    law = fit.law(profiles, np.full(len(weights), at))
    delays = np.arange(fit.baseline.hazard.shape[1])
    reported = weights @ law(np.arange(len(weights)), np.array([step]), delays[None])[:, 0]
    return pd.DataFrame({"delay": delays, "unreported": 1 - reported})


def feature_effects(
    fit: FittedHazard, development: int, segment: str | None, grain: Grain | None
) -> pd.DataFrame:
    """The factor of the real claims with each value, and of their mix in each accident period."""
    at = np.array([_segment(fit, segment)])
    return _effects(fit, development, at, _periods(fit, grain)).drop(columns="segment")


def _effects(fit: FittedHazard, development: int, segments: Ints, periods: Periods) -> pd.DataFrame:
    reference, reports = _chain_ladder(fit, periods), fit.problem.reports
    if not 1 <= development < reference.shape[1]:
        raise InputError(f"development must lie between 1 and {reference.shape[1] - 1}.")
    sums, groups = developed(fit, development, periods), list(_values(fit))
    order, claims, rows = in_order(fit), reports.claims_by_profile, []
    for some in np.array_split(segments, 1 + len(segments) // 40):
        mixes = {at: spread_over(order[at], claims[order[at]]) for at in some.tolist()}
        wanted = np.concatenate([profiles for profiles, _ in mixes.values()])
        scores = fit.scores(reports.profiles, reports.segment, wanted)
        law = hazard_law(fit.baseline.hazard, fit.stratum, scores, fit.paper)
        for at, (profiles, mix) in mixes.items():
            own, shared = order[at], (reference[at, development], fit.snapshot.segments[at])
            for name, labels, codes in groups:
                count, before, after = (
                    np.bincount(codes[own], each[own], len(labels) + 1)[1:].astype(float)
                    for each in sums
                )
                found = zip(labels, _ratio(after, before), count, strict=True)
                rows += [(name, label, factor, *shared, n) for label, factor, n in found if n]
            factors = _factors(fit, law, profiles, periods, mix, development)[0, :, -1]
            days = zip(_origins(fit, len(factors), periods), factors, strict=True)
            rows += [("accident_period", str(d), f, *shared, claims[own].sum()) for d, f in days]
    columns = ["feature", "value", "factor", "chain_ladder", "segment", "claims"]
    return pd.DataFrame(rows, columns=columns).astype({"claims": np.int64})


def _values(fit: FittedHazard) -> Iterator[tuple[str, list[str], Ints]]:
    """Each feature with its values, and by profile the position among them from 1; 0 for none."""
    profiles, encoder = fit.problem.reports.profiles, fit.problem.inputs.encoder
    for category in encoder.categories:
        labels = [f"{x:.4g}" if isinstance(x, float) else str(x) for x in category.levels]
        yield category.name, labels, category.codes(profiles[category.name])
    for number in encoder.numbers:
        column, points = profiles[number.name], np.linspace(number.low, number.high, _NUMBER_VALUES)
        nearest = np.searchsorted((points[1:] + points[:-1]) / 2, number.filled(column))
        yield number.name, [f"{x:.4g}" for x in points], np.where(column.isna(), 0, nearest + 1)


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
    fit: FittedHazard,
    law: DelayLaw,
    profiles: Ints,
    periods: Periods,
    mix: Floats | None = None,
    last: int | None = None,
) -> Floats:
    """(profiles, origins, developments from 1), or one row for their `mix`."""
    grid, weights = fit.problem.reports.grid, np.ones((len(profiles), fit.problem.reports.steps))
    cumulative = reported_by_development(law, profiles, grid, periods, weights, last)
    if mix is not None:
        cumulative = np.tensordot(mix, cumulative, 1)[None]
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
    known = [segments[at] for at in np.unique(reports.segment)]
    if (found := as_known(name, known)) not in known:
        raise InputError(f"Unknown segment {name!r}. {hint(name, known)}")
    return segments.index(found)
