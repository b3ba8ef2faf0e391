"""Each model's weight in each accident period: a start, the record, the changes, and the others."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from reserving_lib.booking.cells import Pieces
from reserving_lib.booking.changes import Change, changes
from reserving_lib.booking.options import Recommended
from reserving_lib.booking.panel import Panel, weighted_median
from reserving_lib.booking.plausibility import against_paid
from reserving_lib.booking.record import Record
from reserving_lib.diagnostics import Diagnostic
from reserving_lib.domain.arrays import Bools, Floats, normalised, ramp, ratio
from reserving_lib.domain.constants import constants
from reserving_lib.domain.errors import RunError
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import Traits
from reserving_lib.factors.plain import plain


@dataclass(frozen=True, eq=False)
class Blend:
    """Of one measure at one date. Weights are (models, segments, origins)."""

    forecasts: Mapping[str, Forecast]
    pieces: Sequence[Pieces]  # of each
    panel: Panel
    record: Record
    diagnostics: Sequence[Diagnostic]
    options: Sequence[Recommended]  # each segment's
    views: Sequence[tuple[Snapshot, int]]  # each segment's data as its basis has them, and its row
    stand_ins: Sequence[str] = ()  # in their order, for the segments that the others skip
    ignored: Collection[str] = ()  # tests, to tell what they do to the figure
    variants: Mapping[str, str] = field(default_factory=dict)  # each with its model

    def ignoring(self, test: str) -> "Blend":
        """As if that test had found nothing. What no test bears on is not worked out again."""
        other = replace(self, ignored=[test])
        kept = ("pinned", "members", "thinness", "recoveries", "prior")
        vars(other).update({name: getattr(self, name) for name in kept})
        return other

    @property
    def first(self) -> Forecast:
        return next(iter(self.forecasts.values()))

    @property
    def is_on_triangles(self) -> bool:
        return self.first.snapshot is not None and not self.first.snapshot.has_claims

    @cached_property
    def traits(self) -> list[Traits]:
        return [each.traits or Traits() for each in self.forecasts.values()]

    @cached_property
    def on_incurred(self) -> Bools:
        """(models, segments)."""
        return np.array([each.on_incurred for each in self.forecasts.values()])

    @cached_property
    def pinned(self) -> Floats:
        """(models, segments); nothing in a segment that no pinned model covers."""
        weights = [[own.pinned.get(name, 0.0) for own in self.options] for name in self.panel.names]
        return normalised(np.where(self.panel.fitted, weights, 0.0))

    @property
    def is_free(self) -> Bools:
        """Where the weights are not pinned, (segments, 1)."""
        return self.pinned.sum(axis=0)[:, None] == 0

    @cached_property
    def members(self) -> Bools:
        """Who has a say, (models, segments)."""
        late = {name: at + 1 for at, name in enumerate(self.stand_ins)}
        pairs = zip(self.panel.names, self.traits, strict=True)
        ranks = [[99 if traits.family == "last_resort" else late.get(n, 0)] for n, traits in pairs]
        ranks_here = np.where(self.panel.fitted, ranks, np.inf)
        return self.panel.fitted & (ranks_here == ranks_here.min(axis=0)) | (self.pinned > 0)

    @cached_property
    def thinness(self) -> Floats:
        """A typical payment as a share of an accident year's, (segments,)."""
        if not self.views or self.panel.measure != "total_paid":
            return np.zeros(len(self.panel.segments))
        return np.array(
            [plain(own, "paid", at).thinness(self.panel.per_year) for own, at in self.views]
        )

    @cached_property
    def recoveries(self) -> Floats:
        """How far below zero the book has shown that an amount can go, (segments,)."""
        snapshot, count = self.first.snapshot, len(self.panel.segments)
        if self.panel.measure != "total_paid" or snapshot is None:
            return np.full(count, np.inf if self.panel.measure == "incurred_change" else 0.0)
        moves = np.array([plain(snapshot, "paid", at).incremental for at in range(count)])
        case = self.first.to_date.get("case_reserve", moves[..., 0] * 0)
        return -moves.clip(max=0).sum(axis=(1, 2)) - case.clip(max=0).sum(axis=1)

    @cached_property
    def changes(self) -> dict[str, Change]:
        reach = (self.record.ago[:, None] * self.record.scored.any(axis=1)).max(axis=0, initial=0)
        rows = [each for each in self.diagnostics if each.test not in self.ignored]
        return changes(rows, self.panel, self.first, reach)

    @cached_property
    def new_pace(self) -> Floats:
        """The unreported claims that each model puts down to a change in the pace of reporting,
        (models, segments, origins)."""
        nothing = np.zeros((*self.panel.edges.shape, 1))
        counts = self.panel.measure == "ibnr_count" and "reporting_speed" not in self.ignored
        cells = [f.offered.get("new_pace", nothing) for f in self.forecasts.values()]
        return np.array([each.sum(axis=2) for each in cells]) * (self.members * counts)[..., None]

    @property
    def has_new_pace(self) -> bool:
        return bool(self.new_pace.any())

    @cached_property
    def pace_error(self) -> Floats:
        """The relative error that this gives a model that misses it, (segments, 1)."""
        claims, reserves = self.new_pace.sum(axis=2), self.panel.reserves.sum(axis=2)
        # Against the smaller of the two counts, plus one claim, so that a trifle stays one.
        return (np.abs(claims) / (1 + (reserves - claims.clip(0)).clip(0))).max(axis=0)[:, None]

    def exposure(self, test: str) -> Floats:
        """The share of such a change that becomes each model's error, (models, segments, 1)."""
        is_count = self.panel.measure == "ibnr_count"
        paid, incurred = (
            [
                [(t.counts_misled_by if is_count else t.misled_by.get(on, {})).get(test, 0.0)]
                for t in self.traits
            ]
            for on in ("paid", "incurred")
        )
        on_incurred = self.on_incurred | (self.panel.measure == "incurred_change")
        return np.where(on_incurred, incurred, paid)[..., None]

    @cached_property
    def prior(self) -> Floats:
        """Before any evidence. A family shares its weight, a model shares its part with its
        variants, and one forecast counts once."""
        table, panel, members = constants(), self.panel, self.members
        models = np.array([self.variants.get(name, name) for name in panel.names])
        versions = (models[:, None] == models)[..., None] & members
        if panel.measure == "ibnr_count" or not any(
            each.traits for each in self.forecasts.values()
        ):
            apart = np.abs(panel.reserves[:, None] - panel.reserves).sum(axis=3)
            same = 1 - ramp(
                ratio(apart, np.abs(panel.reserves).sum(axis=2)), 0, table.same_forecast
            )
            for own in (models == name for name in sorted({*self.variants.values()} & {*models})):
                same[own] = (same * members[:, None])[own].max(axis=0)
                same[:, own] = (same * members)[:, own].max(axis=1, keepdims=True)
            parts = ratio(members, versions.sum(axis=1))
            return ratio(parts, (same * parts).sum(axis=1))[..., None] * np.ones(panel.edges.shape)
        families, on_incurred = np.array([each.family for each in self.traits]), self.on_incurred
        starts = np.array([[getattr(table, f"weight_{name}", 1.0)] for name in families])
        starts = starts * table.weight_incurred**on_incurred + 1e-9
        alike = (families[:, None] == families)[..., None] & (on_incurred[:, None] == on_incurred)
        parts = ratio(members, (alike & versions).sum(axis=1))
        kin = (alike * parts).sum(axis=1)
        few = table.thin_weight * self.thinness[:, None] / panel.maturity.clip(0.1)
        is_biased = np.array([each.needs_many_claims for each in self.traits])[:, None, None]
        return ratio(parts * starts, kin)[..., None] / (1 + is_biased * few + self._out_of_line)

    @property
    def _out_of_line(self) -> Floats | float:
        """The odds against a paid method, in a year whose payments the other evidence belies."""
        if not self.views or self.panel.measure != "total_paid":
            return 0.0
        premium, incurred = np.array([against_paid(*view) for view in self.views]).swapaxes(0, 1)
        on_paid = self.members & ~self.on_incurred
        has_prior = np.array([[each.family == "expected_loss"] for each in self.traits])
        by_premium = (on_paid & ~has_prior & (on_paid & has_prior).any(axis=0))[..., None] * premium
        return (
            by_premium
            + (on_paid & (self.members & self.on_incurred).any(axis=0))[..., None] * incurred
        )

    @cached_property
    def trust(self) -> Floats:
        """The weights before the models are set against each other."""
        return self._trust(self.changes)

    def _trust(self, changes: Mapping[str, Change]) -> Floats:
        table = constants()
        sharpness = table.sharpness if self.is_on_triangles else table.sharpness_claims
        logs = (
            -sharpness * self.record.scores(np.array([own.pool for own in self.options]))[..., None]
        )
        for test, change in changes.items():
            error = self.exposure(test) * change.size
            logs = logs - table.change_most * change.bearing * np.tanh(
                error / table.change_tolerated
            )
        missed = self.exposure("reporting_speed") * self.pace_error / table.pace_tolerated
        weights = self.prior * np.exp(logs) / (1 + missed**2)
        if not np.isfinite(weights).all():  # they would all come out as zero, and the reserve too
            raise RunError(
                "The models' weights cannot be worked out from their record. Please report it; "
                "meanwhile run with --history 0."
            )
        return np.where(self.is_free, normalised(weights), self.pinned[..., None])

    @property
    def runs_off(self) -> Bools:
        """Whether any model with a weight has a tail, (segments,)."""
        own = np.array([each.runs_off(self.panel.measure) for each in self.forecasts.values()])
        return np.any(own & self.trust.any(axis=2), axis=0)

    @cached_property
    def _outliers(self) -> Floats:
        return np.array([(p.outlier.sums[0], p.outlier_in_tail) for p in self.pieces]).swapaxes(
            0, 1
        )

    @cached_property
    def outlier_share(self) -> Floats:
        """How far spreading the outliers matters to each segment, (segments, 1)."""
        effect = np.abs((self.trust * self._outliers.sum(axis=0)).sum(axis=(0, 2)))
        reserve = np.abs((self.trust * self.panel.reserves).sum(axis=0)).sum(axis=1)
        trifling = ratio(constants().outlier_material * reserve, effect, 1.0).clip(max=1)
        return 1 - trifling[:, None] ** 2

    @cached_property
    def outliers(self) -> Floats:
        """That share of its change, up to the edge and past it, (2, models, segments, origins)."""
        return self._outliers * self.outlier_share

    @cached_property
    def reserves(self) -> Floats:
        """Each model's up to the edge, as the blend takes it."""
        return self.panel.reserves + self.is_free * self.outliers[0]

    @cached_property
    def weights(self) -> Floats:
        weights = self.among(self.reserves, self.trust)
        if not self.changes:
            return weights
        # A test can be wrong, so no change gives one model all the weight.
        steady = self.among(self.reserves, self._trust({}))
        return weights + constants().change_doubted * weights.max(axis=0) ** 2 * (steady - weights)

    def among(self, values: Floats, weights: Floats, rest: Floats | float = 0.0) -> Floats:
        """The weights, less for a model whose value stands far from the others', and for those that
        would take the blend further below zero than the book has gone. `rest` is what else the
        reserve holds, beside which a distance may be trifling."""
        table, weights = constants(), normalised(weights)
        voices = np.minimum(weights, 1 / 3)
        centre = weighted_median(values, voices)
        distance, origins = np.abs(values - centre), (self.panel.edges > 0).sum(axis=1) + 1
        least = (
            np.abs(centre) + 0.2 * ((np.abs(centre) + np.abs(rest)).sum(axis=1) / origins)[:, None]
        )
        reach = table.reach * (weighted_median(distance, voices) + table.least_distance * least)
        kept = (
            weights / ratio(distance, np.maximum(reach, 1e-9 * distance.max(axis=0))).clip(1) ** 2
        )
        above, below = ((kept * (sign * values).clip(0)).sum(axis=0) for sign in (1, -1))
        room = ratio(above + self.recoveries[:, None], below, 1.0).clip(1e-12, 1)
        return np.where(self.is_free, normalised(kept * np.where(values < 0, room, 1)), weights)

    @cached_property
    def shares(self) -> Floats:
        """The weights in a whole segment, by the origins' reserves, (models, segments)."""
        sizes = np.abs((self.weights * self.reserves).sum(axis=0))
        sizes[~sizes.any(axis=1)] = 1.0
        return normalised((self.weights * sizes).sum(axis=2))
