"""Development factors, survival curves and scores of a fitted hazard model."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.domain.periods import MONTHS, Grain, Periods, coarsest
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.learning.encoder import distinct_rows
from reserving_lib.models.hazard.inputs import Cohorts
from reserving_lib.models.hazard.law import hazard_law
from reserving_lib.models.parts.counts import DelayLaw
from reserving_lib.models.parts.counts.future_reports import reported_by_development

if TYPE_CHECKING:
    from reserving_lib.models.hazard.fitted import HazardFit

_STORED_COHORTS = 16  # per segment, the commonest


def factor_table(fit: "HazardFit", law: DelayLaw) -> pd.DataFrame:
    """The `development_factors` result table."""
    reports, parts = fit.problem.reports, []
    by_size = np.argsort(-reports.claims_by_profile, kind="stable")
    for segment in np.unique(reports.segment):
        chosen = by_size[reports.segment[by_size] == segment][:_STORED_COHORTS]
        values = reports.profiles.iloc[chosen].astype(object)
        rows = values.where(values.notna(), None).to_dict("records") or [{}] * len(chosen)
        for profile, row in zip(chosen, rows, strict=True):
            labels = {
                "measure": "ibnr_count",
                "segment": fit.snapshot.segments[segment],
                "cohort": json.dumps(row, ensure_ascii=False),
            }
            parts.append(pd.DataFrame(labels | _factors(fit, law, profile, fit.snapshot.periods)))
    return pd.concat(parts, ignore_index=True)


def effects_table(fit: "HazardFit") -> pd.DataFrame:
    """The `feature_effects` result table: each segment's first factor."""
    snapshot = fit.snapshot
    if len(snapshot.origins) < 2:
        return pd.DataFrame()
    names = [snapshot.segments[at] for at in np.unique(fit.problem.reports.segment)]
    parts = [feature_effects(fit, 1, name, None).assign(segment=name) for name in names]
    return pd.concat(parts, ignore_index=True)


def development_factors(
    fit: "HazardFit", features: Mapping[str, Any], segment: str | None, grain: Grain | None
) -> pd.DataFrame:
    periods, at = _periods(fit, grain), _segment(fit, segment)
    law = fit.law(_profiles(fit, [features], at), np.array([at]))
    table = pd.DataFrame(_factors(fit, law, 0, periods))
    return table.assign(chain_ladder=_chain_ladder(fit, periods, at)[table["development"]])


def survival(
    fit: "HazardFit", features: Mapping[str, Any], accident_date: Any, segment: str | None
) -> pd.DataFrame:
    at, reports = _segment(fit, segment), fit.problem.reports
    step = reports.steps - 1 if accident_date is None else int(reports.grid.step(accident_date))
    if not 0 <= step < reports.steps:
        raise InputError(f"The accident date {accident_date} lies outside the snapshot.")
    law = fit.law(_profiles(fit, [features], at), np.array([at]))
    delays = np.arange(fit.baseline.hazard.shape[1])
    reported = law(np.array([0]), np.array([step]), delays[None])[0, 0]
    return pd.DataFrame({"delay": delays, "unreported": 1 - reported})


def feature_effects(
    fit: "HazardFit", development: int, segment: str | None, grain: Grain | None
) -> pd.DataFrame:
    """Features vary at the latest accident period; the period varies at the usual features."""
    periods, at, encoder = _periods(fit, grain), _segment(fit, segment), fit.problem.inputs.encoder
    reference = _chain_ladder(fit, periods, at)
    if not 1 <= development < len(reference):
        raise InputError(f"development must lie between 1 and {len(reference) - 1}.")
    varied = [(c.name, level) for c in encoder.categories for level in c.levels]
    varied += [(n.name, x) for n in encoder.numbers for x in np.linspace(n.low, n.high, 9)]
    profiles = _profiles(fit, [{name: value} for name, value in varied] + [{}], at)
    law = fit.law(profiles, np.full(len(profiles), at))

    def by_period(profile: int) -> pd.Series:
        table = _factors(fit, law, profile, periods, development)
        chosen = table["development"] == development
        return pd.Series(table["factor"][chosen], table["accident_period"][chosen])

    rows = [
        (name, f"{value:.4g}" if isinstance(value, float) else str(value), by_period(row).iloc[-1])
        for row, (name, value) in enumerate(varied)
    ]
    rows += [("accident_period", f"{day:%Y-%m-%d}", f) for day, f in by_period(len(varied)).items()]
    table = pd.DataFrame(rows, columns=["feature", "value", "factor"])
    return table.assign(chain_ladder=reference[development])


def delay_crps(fit: "HazardFit", later: Snapshot) -> float:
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
    fit: "HazardFit", law: DelayLaw, profile: int, periods: Periods, last: int | None = None
) -> dict[str, Any]:
    grid, weights = fit.problem.reports.grid, np.ones(fit.problem.reports.steps)
    cumulative = reported_by_development(law, profile, grid, periods, weights, last)
    size, developments = cumulative.shape
    origins = periods.last_day(periods.index(fit.snapshot.start) + np.arange(size))
    return {
        "accident_period": np.repeat(origins, developments - 1),
        "development": np.tile(np.arange(1, developments), size),
        "factor": _ratio(cumulative[:, 1:], cumulative[:, :-1]).ravel(),
    }


def _ratio(after: Floats, before: Floats) -> Floats:
    return np.divide(after, before, out=np.full_like(after, np.nan), where=before > 1e-200)


def _chain_ladder(fit: "HazardFit", periods: Periods, segment: int) -> Floats:
    """Volume-weighted factors by development, from complete periods; NaN where undefined."""
    snapshot = fit.snapshot
    snapshot = snapshot if periods == snapshot.periods else snapshot.with_grain(periods)
    factors = np.full(len(snapshot.origins), np.nan)
    last_end = periods.last_end_by(snapshot.evaluation_date)
    if last_end >= snapshot.start:
        snapshot = snapshot if last_end == snapshot.evaluation_date else snapshot.at(last_end)
        cumulative = snapshot.triangle("reported_count").cumulative[segment]
        after = cumulative[:, 1:]
        before = np.where(np.isnan(after), 0.0, cumulative[:, :-1])
        factors[1 : len(cumulative)] = _ratio(np.nansum(after, axis=0), before.sum(axis=0))
    return factors


def _periods(fit: "HazardFit", grain: Grain | None) -> Periods:
    grain, resolution = grain or fit.snapshot.periods.grain, fit.snapshot.grid.resolution
    if grain not in MONTHS or coarsest(grain, resolution) != grain:
        raise InputError(f"No factors by {grain!r} from dates known to the {resolution}.")
    return Periods(grain, fit.snapshot.periods.year_end_month)


def _segment(fit: "HazardFit", name: str | None) -> int:
    reports, segments = fit.problem.reports, fit.snapshot.segments
    if name is None:
        return int(np.bincount(reports.segment, reports.claims_by_profile).argmax())
    if name not in segments:
        raise InputError(f"Unknown segment {name!r}. {hint(name, segments)}")
    return segments.index(name)


def _profiles(
    fit: "HazardFit", changes: Sequence[Mapping[str, Any]], segment: int | Ints
) -> pd.DataFrame:
    """The usual claim, with each set of changes in turn."""
    reports, encoder = fit.problem.reports, fit.problem.inputs.encoder
    usual = reports.profiles[reports.segment == segment].iloc[0].to_dict()
    usual |= {category.name: category.levels[0] for category in encoder.categories}
    usual |= {number.name: number.median for number in encoder.numbers}
    for name in {name for change in changes for name in change} - usual.keys():
        raise InputError(f"Unknown feature {name!r}. {hint(name, usual)}")
    return pd.DataFrame([usual | dict(change) for change in changes], index=range(len(changes)))
