"""Each member's weight in each origin: a prior, the book's record, its flags, and restraint."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.evaluation.blending.constants import Learned
from reserving_lib.evaluation.blending.panel import KINDS, Panel, normalised, weighted_median
from reserving_lib.evaluation.diagnostics import Diagnostic

# Kinds that Schedule P cannot teach about, against 1 for all those that it can. They are set by
# judgement: each sees something that the triangles do not, and none should decide alone.
_UNTAUGHT = {"by_claim": 0.4, "collective": 0.15, "restated": 0.05, "restated_paid": 0.05}
_UNTAUGHT_WITHOUT_CASE_RESERVES = {"by_claim": 1.0, "collective": 0.5}
_UNKNOWN_KIND = 0.2
# Where a kind is absent, the first of these that is present takes its weight.
_STAND_INS = {
    "paid_expected": ("paid_ladder",),
    "paid_ladder": ("paid_expected",),
    "incurred_expected": ("incurred_ladder", "case_projection"),
    "incurred_ladder": ("incurred_expected", "case_projection"),
    "case_projection": ("incurred_ladder", "incurred_expected"),
}
_ON_PAID = ("paid_ladder", "paid_expected", "collective")
_ON_INCURRED = ("incurred_ladder", "incurred_expected", "case_projection")
# By test: how exposed each kind of payment model is to the change. See `credence`.
_EXPOSED: dict[str, dict[str, float]] = {
    "case_adequacy": dict.fromkeys(_ON_INCURRED, 1.0) | {"by_claim": 0.3, "restated": -0.3},
    "settlement_speed": dict.fromkeys(_ON_PAID, 1.0) | {"by_claim": 0.4, "restated": 0.5},
    "calendar_trend": {"paid_expected": 1.0, "incurred_expected": 0.7, "paid_ladder": 0.7},
    "large_claims": dict.fromkeys((*_ON_PAID, "restated", "restated_paid"), 0.5),
    "reporting_speed": dict.fromkeys(("paid_ladder", "incurred_ladder", "collective"), 0.2),
}
_TOLERATED = {"calendar_trend": 0.03}  # the change that halves an exposed member's weight
_USUALLY_TOLERATED = 0.04
_FOLLOWS_REPORTING = ("time_change",)
_BY_WHOLE_PERIODS = (
    *("chain_ladder", "cape_cod", "double_chain_ladder", "chain_ladder_net", "clark"),
    *("occurrence_em", "occurrence_development", *KINDS["collective"]),
)
_ASSUMES_PROPORTIONAL_HAZARDS = ("hazard_xgb", "hazard_nn")
_REACH = 2.0  # scatters from the median within which a member keeps its whole weight


def prior_weights(panel: Panel, constants: Learned) -> Floats:
    """Before any evidence, (members, segments, origins). Members with one forecast count once."""
    counted = panel.fitted / panel.copies
    if panel.measure != "total_paid" or panel.is_bare:
        return normalised(counted[..., None] * np.ones(panel.edges.shape))
    table = constants.with_case_reserves if panel.has_case_reserves else constants.paid_only
    untaught = _UNTAUGHT | ({} if panel.has_case_reserves else _UNTAUGHT_WITHOUT_CASE_RESERVES)
    casts, cast_of = np.unique(counted, axis=1, return_inverse=True)
    ends = np.zeros((*casts.shape, 2))
    for cast, present in enumerate(casts.T):
        members = Counter[str]()
        for kind, count in zip(panel.kinds, present, strict=True):
            members[kind] += count
        by_kind = {kind: np.zeros(2) for kind in panel.kinds if members[kind]}
        for kind, pair in table.items():
            if heir := next((k for k in (kind, *_STAND_INS.get(kind, ())) if members[k]), None):
                by_kind[heir] += pair
        for at, kind in enumerate(panel.kinds):
            if present[at]:
                weight = by_kind[kind] if kind in table else untaught.get(kind, _UNKNOWN_KIND)
                ends[at, cast] = weight * present[at] / members[kind]
    ends = ends[:, cast_of]
    return normalised(ends[..., :1] * (1 - panel.maturity) + ends[..., 1:] * panel.maturity)


def credence(panel: Panel, diagnostics: Sequence[Diagnostic]) -> Floats:
    """The factor that the flags put on each weight, (members, segments).

    It is 1 ÷ (1 + (size ÷ tolerated)²), to the power of the member's exposure to the change.
    """
    factors = np.ones(panel.fitted.shape)
    for flag in (each for each in diagnostics if each.flagged):
        tolerated = _TOLERATED.get(flag.test, _USUALLY_TOLERATED)
        exposure = np.array([_exposure(panel, at, flag) for at in range(len(panel.names))])
        size = np.log1p(max(flag.size, -0.9))
        factors[:, panel.segments.index(flag.segment)] /= (1 + (size / tolerated) ** 2) ** exposure
    return factors


def _exposure(panel: Panel, member: int, flag: Diagnostic) -> float:
    name = panel.names[member]
    if panel.measure == "total_paid":
        return _EXPOSED.get(flag.test, {}).get(panel.kinds[member], 0.0)
    if panel.measure == "ibnr_count" and flag.test == "reporting_speed":
        return float(name not in _FOLLOWS_REPORTING)
    if panel.measure == "ibnr_count" and flag.test == "volume":
        return 0.6 * (name in _BY_WHOLE_PERIODS)
    return 0.3 * (flag.test == "proportional_hazards" and name in _ASSUMES_PROPORTIONAL_HAZARDS)


def restrained(values: Floats, weights: Floats) -> Floats:
    """The weights, less for a member that stands far from the others; both (members, segments,
    origins). Beyond its reach a member's pull on the blend falls, however far out it lies."""
    weights = normalised(weights)
    voices = np.minimum(weights, 1 / 3)
    centre = weighted_median(values, voices)
    distance = np.abs(values - centre)
    typical = np.abs(centre).mean(axis=-1, keepdims=True)
    scatter = weighted_median(distance, voices) + 0.1 * np.abs(centre) + 0.02 * typical
    beyond = np.divide(distance, _REACH * scatter, out=np.zeros_like(distance), where=scatter > 0)
    return normalised(weights / beyond.clip(1.0, 1e100) ** 2)
