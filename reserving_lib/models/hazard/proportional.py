"""Finds the categories whose hazards are not proportional, so that they get their own baselines."""

from collections.abc import Iterable

import numpy as np
from scipy.special import xlogy

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.models.hazard.baseline import occurrence_and_exposure
from reserving_lib.models.hazard.risk_sets import RiskSets, Strata
from reserving_lib.models.parts.counts import Reports

FEWEST_CLAIMS = 100  # for a baseline of one's own, in a chosen stratum
_MOST_POOLED = 0.05  # the share of the claims that may be in thinner strata
_MOST_STRATA = 12  # a segment
_BAND_EDGES = (0.1, 0.3, 0.5, 0.7, 0.85, 0.95)  # quantiles of the delay


def candidates(reports: Reports, chosen: tuple[str, ...], names: Iterable[str]) -> list[Strata]:
    """The chosen features with each other one, where the claims suffice for so many baselines."""
    found, segments = [], len(np.unique(reports.segment))
    for name in names:
        if name not in chosen and reports.profiles[name].nunique() <= 10 * _MOST_STRATA:
            strata = Strata.of(reports, (*chosen, name), FEWEST_CLAIMS)
            if strata.pooled <= _MOST_POOLED and segments < len(strata) <= _MOST_STRATA * segments:
                found.append(strata)
    return found


def evidence(reports: Reports, score: Floats, present: Strata, finer: Strata) -> float:
    """By how much the finer strata's gain in deviance exceeds the BIC's penalty.

    `score` is each cohort's, fitted under the present strata. Within each of those, the finer
    strata's reports by band of delay are set against what a common baseline expects of them.
    """
    within = finer.number(reports.profiles, reports.segment)
    sets = RiskSets.of(reports, within, len(finer), None)
    parts = occurrence_and_exposure(sets, score, paper=False)
    # Every claim at risk at delay 0 is an event, which says nothing.
    events, exposure = (part.reshape(len(finer), -1)[:, 1:] for part in parts)
    parent = np.zeros(len(finer), dtype=np.int64)
    parent[within] = present.number(reports.profiles, reports.segment)
    gains = (_gain(events[parent == at], exposure[parent == at]) for at in np.unique(parent))
    # Strata are split in all segments or in none, so one segment's clear need is enough.
    return max(gains)


def _gain(events: Floats, exposure: Floats) -> float:
    """Both are (strata, delays)."""
    total = events.sum(axis=0)
    if len(events) < 2 or total.sum() < FEWEST_CLAIMS:
        return 0.0
    due = exposure * total / np.maximum(exposure.sum(axis=0), 1e-300)
    edges: Ints = np.searchsorted(total.cumsum(), np.array(_BAND_EDGES) * total.sum())
    starts = np.unique(np.append(0, edges))
    came, due = (np.add.reduceat(part, starts, axis=1) for part in (events, due))
    for axis in (1, 0) * 5:
        due *= came.sum(axis, keepdims=True) / np.maximum(due.sum(axis, keepdims=True), 1e-300)
    deviance = 2 * float(np.sum(xlogy(came, came / np.maximum(due, 1e-300))))
    return deviance - (len(came) - 1) * max(len(starts) - 1, 1) * float(np.log(total.sum()))
