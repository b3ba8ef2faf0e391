"""Blends the members' forecasts of one measure at one date."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.flows import Errors, Flows, adding_up_to, with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.settings import Judgement
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.evaluation.blending.backlog import Backlog
from reserving_lib.evaluation.blending.constants import Learned, Spread
from reserving_lib.evaluation.blending.evidence import Evidence
from reserving_lib.evaluation.blending.mixture import Mixture, Split, split_total, spread_out
from reserving_lib.evaluation.blending.panel import Panel, normalised
from reserving_lib.evaluation.blending.spread import Terms, from_flags
from reserving_lib.evaluation.blending.tails import SharedTail, shared_tail
from reserving_lib.evaluation.blending.weights import credence, prior_weights, restrained
from reserving_lib.evaluation.diagnostics import Diagnostic
from reserving_lib.models.parts.adjustments import within_edge

# Of the record, where members differ more in quality than Schedule P's do: see `Learned`.
_SHARPNESS = 4.0
# Without claim counts, faster settlement looks like weaker case reserves: such flags count less.
_UNSURE = 0.6
_MAY_RECUR = 0.25  # the error, as a share of what is held back of odd cells


def consensus(panel: Panel, constants: Learned) -> Floats:
    """The weights before any evidence or flag."""
    return restrained(panel.reserves, prior_weights(panel, constants))


@dataclass(frozen=True, eq=False)
class _Drawn:
    """Of one member."""

    totals: Floats  # (draws, segments)
    sd_inside: Floats  # (segments,), of the amount up to the edge
    errors: Errors | None


@dataclass(frozen=True, eq=False)
class Blend:
    forecasts: Mapping[str, Forecast]
    panel: Panel
    evidence: Evidence
    diagnostics: Sequence[Diagnostic]
    constants: Learned
    pinned: Floats | None = None  # (members,)
    tail_is_stated: bool = False
    judgement: Judgement = Judgement()  # noqa: RUF009  (it is frozen)
    restraints: Mapping[str, Floats] = field(default_factory=dict)  # see `Restraint.moves`

    @property
    def _snapshot(self) -> Snapshot | None:
        return next(iter(self.forecasts.values())).snapshot

    @cached_property
    def weights(self) -> Floats:
        """(members, segments, origins)."""
        panel, snapshot = self.panel, self._snapshot
        taught = panel.measure == "total_paid" and snapshot and not snapshot.has_claims
        sharpness = self.constants.sharpness if taught else _SHARPNESS
        sure = snapshot is None or snapshot.has_claims or "closed_count" in snapshot.measures
        flags = credence(panel, self.diagnostics) ** (1.0 if sure else _UNSURE)
        trust = np.exp(-sharpness * self.evidence.scores()) * flags
        weights = restrained(
            panel.reserves, prior_weights(panel, self.constants) * trust[..., None]
        )
        if self.pinned is None:
            return weights
        pinned = normalised(self.pinned[:, None] * panel.fitted)[..., None]
        return np.where(pinned.any(axis=0), pinned, weights)

    @cached_property
    def shares(self) -> Floats:
        """The weights in a whole segment, by the origins' reserves, (members, segments)."""
        sizes = np.abs((self.weights * self.panel.reserves).sum(axis=0))
        sizes[~sizes.any(axis=1)] = 1.0
        return normalised((self.weights * sizes).sum(axis=2))

    @cached_property
    def _inside(self) -> tuple[Flows, list[_Drawn]]:
        """The members' draws up to the edge, mixed, and what else is needed of each one's.

        Members are read two at a time, since their draws can be large.
        """
        panel, members = self.panel, self.forecasts.values()
        draws = min(each.draw_count(panel.measure) for each in members)
        horizon = panel.inside.shape[3]
        expected = np.einsum("mso,msoh->soh", self.weights, panel.inside)
        mixed = Flows.certain(np.pad(expected, ((0, 0), (0, 0), (0, 1))), draws)
        mixture = Mixture.of(self.shares, draws)

        def take(at: int, member: Forecast) -> _Drawn:
            flow = member.drawn(panel.measure, horizon)
            totals, errors = flow.by_period[:draws].sum(axis=2), flow.errors
            flow = Flows(flow.expected, flow.by_period[:draws], flow.by_origin[:draws])
            flow = within_edge(flow, panel.edges).with_horizon(horizon)
            mixture.fill(mixed, at, flow)
            return _Drawn(totals, flow.by_period.sum(axis=2).std(axis=0), errors)

        with ThreadPoolExecutor(2) as threads:
            kept = list(threads.map(take, range(len(members)), members))
        by_origin = adding_up_to(mixed.by_origin, mixed.by_period.sum(axis=2))
        return replace(mixed, by_origin=by_origin), kept

    @cached_property
    def tail(self) -> SharedTail:
        members, measure = list(self.forecasts.values()), self.panel.measure
        return shared_tail(members, measure, self.weights, self.tail_is_stated, self.judgement)

    @cached_property
    def _of_members(self) -> Floats:
        return (self.weights * self.panel.reserves).sum(axis=0) + self.tail.expected.sum(axis=2)

    @property
    def held_back(self) -> Floats:
        """How the restraint of odd cells moves each segment's reserve, or would if not pinned."""
        nothing = np.zeros(len(self.panel.segments))
        return (self.shares * [self.restraints.get(n, nothing) for n in self.panel.names]).sum(0)

    @cached_property
    def backlog(self) -> Backlog:
        members = list(self.forecasts.values())
        blended = (self.weights, self._of_members, self.judgement)
        found = Backlog.of(self.panel, members, self.diagnostics, *blended)
        return found if self.pinned is None else replace(found, added=0 * found.added)

    @property
    def reserve(self) -> Floats:
        """(segments, origins)."""
        return self._of_members + self.backlog.added

    @cached_property
    def _size(self) -> Floats:
        """What the relative errors are shares of."""
        return np.abs(self.reserve).sum(axis=1)

    @cached_property
    def terms(self) -> Terms:
        panel, shares = self.panel, self.shares
        totals = panel.reserves.sum(axis=2)
        mean = (self.weights * panel.reserves).sum(axis=(0, 2))
        own = np.array([each.sd_inside for each in self._inside[1]])
        apart = np.sqrt((shares * (totals - mean) ** 2).sum(axis=0))
        size = np.where(self._size > 0, self._size, np.inf)
        unseen = np.hypot(self.backlog.sd, _MAY_RECUR * self.held_back * (self.pinned is None))
        flags = np.hypot(from_flags(panel, self.diagnostics), unseen / size)
        return Terms(
            (shares * own).sum(axis=0) / size,
            apart / size,
            *self.evidence.revisions(),
            self.tail.sd / size,
            flags,
        )

    @property
    def spread(self) -> Spread:
        snapshot = self._snapshot
        if self.panel.measure == "ibnr_count" or snapshot is None:
            return self.constants.counts
        return self.constants.claims if snapshot.has_claims else self.constants.triangles

    def flows(self, rng: np.random.Generator) -> dict[str, Flows]:
        """The measure's flows and, for payments, their split where a member gives one."""
        panel = self.panel
        sd, correlation = self.terms.sd(self.spread) * self._size, self.evidence.correlation()
        blended = self.backlog.added_to(self.tail.added_to(self._inside[0], rng))
        blended = spread_out(blended, sd, correlation, rng)
        blended = replace(blended, errors=self._errors(blended), runs_off=self.tail.runs_off)
        splitting = [
            at for at, each in enumerate(self.forecasts.values()) if "ibnr_paid" in each.flows
        ]
        if panel.measure != "total_paid" or not splitting:
            return {panel.measure: blended}
        members, drawn = list(self.forecasts.values()), self._inside[1]
        parts = [Split.of(members[at], drawn[at].totals) for at in splitting]
        # Where only members without weight give the split, those share equally.
        weights = (self.shares + 1e-12 * panel.fitted)[splitting]
        return {panel.measure: blended} | split_total(
            blended, parts, weights, self.backlog.added, rng
        )

    def _errors(self, blended: Flows) -> Errors:
        """Process error as the members state it; all the rest of the range is estimation error.

        The one-year error is the share of the whole that it is for the members that state it, or
        else the root of the share of the reserve that falls in the next year. It is never below
        that share itself: members give no one-year error for a tail or for large claims' excess.
        """
        whole = with_total(blended.by_period.sum(axis=2), axis=1).var(axis=0)
        process, emerging = np.zeros((2, 2, len(self.panel.segments)))
        shares = self.shares + 1e-12 * self.panel.fitted
        for share, member in zip(shares, self._inside[1], strict=True):
            if errors := member.errors:
                process += share * errors.process_sd[:-1] ** 2, share
                total = np.hypot(errors.process_sd, errors.estimation_sd)[:-1]
                if errors.one_year_sd is not None:
                    known = share * (total > 0)
                    emerging += known * errors.one_year_sd[:-1] / np.maximum(total, 1e-300), known
        sizes = np.abs(blended.expected).sum(axis=1)
        soon = sizes[:, : self.panel.per_year].sum(axis=1) / np.maximum(sizes.sum(axis=1), 1e-300)
        ratio = np.divide(emerging[0], emerging[1], out=np.sqrt(soon), where=emerging[1] > 0).clip(
            soon, 1
        )
        overall = np.sqrt((ratio**2 @ whole[:-1]) / max(whole[:-1].sum(), 1e-300))
        stated = np.divide(process[0], process[1], out=np.zeros(len(soon)), where=process[1] > 0)
        stated = np.minimum(with_total(np.minimum(stated, whole[:-1])), whole)
        return Errors(
            np.sqrt(stated), np.sqrt(whole - stated), np.append(ratio, overall) * np.sqrt(whole)
        )
