"""The claims that a backlog hides from every member."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.evaluation.blending.panel import Panel
from reserving_lib.evaluation.diagnostics import Diagnostic
from reserving_lib.models.classical.development import ratio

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
        reserve: Floats,
    ) -> "Backlog":
        """`reserve` is the blend's, by segment and origin. A missing claim costs the average."""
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
        if panel.measure != "ibnr_count":
            ultimate = (panel.to_date + reserve).sum(axis=1).clip(0)
            unseen *= ratio(ultimate, (counts + unreported).sum(axis=1))
        shares = unreported / unreported.sum(axis=1, keepdims=True)
        return cls(shares * (sure * unseen)[:, None], _DOUBT * unseen)

    def added_to(self, flow: Flows) -> Flows:
        """They fall due as their accident period's other amounts do, or else at once."""
        if not self.added.any():
            return flow
        timing = flow.expected.clip(0)
        timing[..., 0] += 1e-100
        amounts = self.added[..., None] * timing / timing.sum(axis=2, keepdims=True)
        margins = flow.by_period + amounts.sum(axis=1), flow.by_origin + self.added
        return Flows(flow.expected + amounts, *margins)
