"""The claims that a backlog hides from every member."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.settings import Judgement
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.evaluation.blending.panel import Panel
from reserving_lib.evaluation.diagnostics import Diagnostic
from reserving_lib.models.classical.development import ratio
from reserving_lib.models.parts.adjustments import judgement_factors

_DOUBT = 0.7  # the standard deviation of the missing claims, as a share of their number


@dataclass(frozen=True, eq=False)
class Backlog:
    """In the panel's measure. A shortfall that may be fewer claims only widens the range."""

    added: Floats  # (segments, origins)
    sd: Floats  # (segments,)

    @classmethod
    def of(
        cls,
        panel: Panel,
        members: Sequence[Forecast],
        diagnostics: Sequence[Diagnostic],
        weights: Floats,
        reserve: Floats,
        judgement: Judgement,
    ) -> "Backlog":
        """`weights` and `reserve` are the blend's, by origin. A missing claim costs the average."""
        unseen, sure = np.zeros((2, len(panel.segments)))
        for flag in (each for each in diagnostics if each.unseen):
            at = panel.segments.index(flag.segment)
            unseen[at], sure[at] = flag.unseen, flag.is_backlog
        counts = members[0].to_date.get("reported_count")
        if counts is None or not unseen.any():
            return cls(np.zeros(reserve.shape), np.zeros(len(unseen)))
        # They belong to the accident periods as the other unreported claims do, or to the last.
        unreported = np.zeros(reserve.shape)
        unreported[:, -1] = 1e-9
        counted = [each.flows["ibnr_count"] for each in members if "ibnr_count" in each.flows]
        unreported += sum(flow.expected.sum(axis=2).clip(0) / len(counted) for flow in counted)
        missing = unseen[:, None] * unreported / unreported.sum(axis=1, keepdims=True)
        still = 1 - ratio(_arrived(members[0].snapshot), unseen).clip(0, 1)[:, None]
        if panel.measure == "ibnr_count":
            missing *= still
            return cls(missing * sure[:, None], _DOUBT * missing.sum(axis=1))
        # An expected loss ratio on payments lacks only what the claims would have paid by now.
        missed = {"paid_expected": panel.maturity, "by_claim": still, "collective": still}
        missing *= sum(w * missed.get(k, 1.0) for w, k in zip(weights, panel.kinds, strict=True))
        judged = np.ones(reserve.shape)
        if panel.measure == "total_paid":
            flows = np.einsum("mso,msoh->soh", weights, panel.inside).clip(0) + 1e-100
            factors = judgement_factors(members[0], judgement, flows.shape[2])[:, :-1]
            judged = flows.sum(axis=2) / (flows / factors).sum(axis=2)
        ultimate = (panel.to_date + reserve / judged).sum(axis=1).clip(0)
        missing *= judged * ratio(ultimate, (counts + unreported).sum(axis=1))[:, None]
        return cls(missing * sure[:, None], _DOUBT * missing.sum(axis=1))

    def added_to(self, flow: Flows) -> Flows:
        """They fall due as their accident period's other amounts do, or else at once."""
        if not self.added.any():
            return flow
        timing = flow.expected.clip(0)
        timing[..., 0] += 1e-100
        amounts = self.added[..., None] * timing / timing.sum(axis=2, keepdims=True)
        margins = flow.by_period + amounts.sum(axis=1), flow.by_origin + self.added
        return Flows(flow.expected + amounts, *margins)


def _arrived(snapshot: Snapshot | None) -> Floats:
    """By segment, the reports in the `lag_days` beyond those of the same days a year before."""
    if snapshot is None or not snapshot.has_claims or not snapshot.lag_days:
        return np.zeros(1)
    claims, segments = snapshot.claims, len(snapshot.segments)
    then = pd.Timestamp(snapshot.evaluation_date) - pd.DateOffset(years=1)
    waited = (claims["report_date"] - then).dt.days
    usual = (claims["accident_date"] <= then) & waited.between(1, snapshot.lag_days)
    late = np.bincount(snapshot.late_claims["segment"].cat.codes, minlength=segments)
    return late - np.bincount(snapshot.segment_index, usual, segments).astype(float)
