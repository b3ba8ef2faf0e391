"""From simulated paths to a forecast's flows."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.blocks import made, sums
from reserving_lib.domain.flows import Errors, Flows, with_total
from reserving_lib.kernels.claim_paths import add_to_tally
from reserving_lib.models.development.hierarchy import ROWS_AT_ONCE
from reserving_lib.models.development.paths import Simulator, Step, donor_picker
from reserving_lib.models.development.terms import State
from reserving_lib.models.development.workload import Events

# Steps, and the segment and origin of each of their rows as segment · origins + origin.
Batch = tuple[Iterable[Step], Ints]


@dataclass(eq=False)
class Margins:
    """One amount summed over simulated claims: the paths' mean by cell, and each path's margins."""

    mean: Floats  # (segments, origins, future periods + 1)
    by_period: Floats  # (paths, segments, future periods + 1)
    by_origin: Floats  # (paths, segments, origins)

    @classmethod
    def of(cls, mean: Floats, *margins: Floats) -> "Margins":
        """From margins whose last axis is the paths."""
        return cls(mean, *(np.moveaxis(margin, 2, 0).copy() for margin in margins))

    @property
    def paths(self) -> int:
        return len(self.by_period)

    def flows(self, varied: "Margins", levels: Floats) -> Flows:
        """These paths' mean, with the deviations of the `varied` paths around it.

        `levels` (draws, future periods + 1) are each draw's price surprises. Draws reuse the paths
        in turn, each at its own prices.
        """
        path = np.arange(len(levels)) % varied.paths
        own, drawn = varied.by_period.sum(axis=2), varied.by_period
        centre = self.mean.sum(axis=(1, 2))
        ratio = _ratio(centre, own.mean(axis=0)).clip(0.2, 2)[:, None]
        timing = self.mean.sum(axis=1)
        periods = _recentred(drawn * ratio, timing)
        origins = _recentred(varied.by_origin * ratio, self.mean.sum(axis=2))
        by_period = _reused(periods, path, lambda block: block * levels[:, None])
        totals, least = sums(by_period), 1e-6 * np.abs(self.mean.sum(axis=2)) + 1e-300

        def adding_up(rows: slice, block: Floats) -> Floats:
            """What prices add, and what recentring the margins apart leaves, goes by size. In a
            draw that holds only rounding, it goes as expected."""
            sizes, gap = np.abs(block) + least[rows], totals[:, rows] - sums(block)
            return block + gap[:, :, None] * (sizes / sums(sizes)[:, :, None])

        by_origin = made((len(path), *origins.shape[1:]), adding_up, _reused(origins, path))
        whole, process = (with_total(d, 1).std(axis=0) for d in (totals, sums(self.by_period)))
        process = np.minimum(process, whole)
        errors = Errors(process, np.sqrt(whole**2 - process**2))
        return Flows(self.mean, by_period, by_origin, errors, runs_off=True)


def _reused(paths: Floats, path: Ints, then: Callable[[Floats], Floats] = np.asarray) -> Floats:
    """The draws that take these paths."""
    return made((len(path), *paths.shape[1:]), lambda rows: then(paths[:, rows][path]))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.ones_like(top), where=top * bottom > 0)


def _recentred(draws: Floats, centre: Floats) -> Floats:
    """Scaled towards the centre, which keeps their sign, and shifted by what is left."""
    scaled = draws * _ratio(centre, draws.mean(axis=0)).clip(0.2, 2)
    return scaled + centre - scaled.mean(axis=0)


@dataclass(eq=False)
class Tally:
    """All that is kept of a run. `by_claim` is (paths, listed claims), in single precision."""

    paid: Margins
    reserves: Margins  # the change in case reserves
    events: Events
    by_claim: Any
    claim_means: Floats
    unlisted: Floats  # the others' mean, by cohort
    records: int
    capped: int
    cut_off: int

    @classmethod
    def of(
        cls,
        batches: Iterable[Batch],
        paths: int,
        shape: tuple[int, int, int],
        counted: int,
        listed: Ints | None = None,
    ) -> "Tally":
        """Events are `counted` for so many periods. `listed` is each row's column in `by_claim`."""
        segments, origins, periods = shape
        sizes = shape, (segments, periods, paths), (segments, origins, paths)
        paid, reserves = (tuple(map(np.zeros, sizes)) for _ in range(2))
        events, none = Events.none(paths, segments, counted), np.zeros(0, dtype=np.int64)
        columns = 0 if listed is None else int(listed.max()) + 2
        by_claim, means = np.zeros((columns, paths), dtype=np.float32), np.zeros(columns)
        unlisted, records, capped, cut_off = np.zeros(segments * origins), 0, 0, 0
        kept: Any = paid, reserves, events.counts, (by_claim, means, unlisted)
        for steps, cohorts in batches:
            for step in steps:
                places = (
                    step.path,
                    step.row,
                    step.ahead,
                    none if step.events is None else step.events,
                )
                amounts = step.cash, step.expected_cash, step.reserve_change
                add_to_tally(places, amounts, cohorts, none if listed is None else listed, *kept)
                records += len(step.row)
                capped += step.capped
                cut_off += int(np.count_nonzero(step.ahead == periods - 1))
        drawn = None if listed is None else by_claim[:-1].T.copy()
        margins = Margins.of(*paid), Margins.of(*reserves)
        return cls(*margins, events, drawn, means[:-1], unlisted, records, capped, cut_off)

    def scale_payments(self, by_period: Floats, central: "Tally") -> None:
        """Each future period by its factor. What is kept without dates moves as `central` does."""
        paid, before = self.paid, central.paid.mean
        after = before * by_period
        paid.by_origin *= _ratio(after.sum(axis=2), before.sum(axis=2))
        paid.by_period *= by_period
        if self.by_claim is not None:
            overall = after.sum() / before.sum() if before.sum() else 1.0
            self.by_claim, self.claim_means = self.by_claim * overall, self.claim_means * overall
            self.unlisted = self.unlisted * overall
        paid.mean = paid.mean * by_period


def new_claims(
    simulator: Simulator,
    segment_of: Ints,
    counts: Flows,
    paths: int,
    vary_counts: bool,
    rng: np.random.Generator,
) -> Iterator[tuple[State, Ints]]:
    """Each path's unreported claims, and their cohorts.

    Their number by period is the count model's expectation or, with `vary_counts`, one of its
    draws. Systematic sampling spreads them over the accident periods.
    """
    history = simulator.design.history
    pick = donor_picker(simulator.design, segment_of)
    expected = counts.expected.clip(0).transpose(0, 2, 1)
    segment, ahead, origin = np.nonzero(expected)
    cells, by_period = expected[segment, ahead, origin], expected.sum(axis=2)
    at_once = int(ROWS_AT_ONCE // max(cells.sum(), len(cells) / 20, 1)) or 1
    varied = counts.by_period[:paths] if vary_counts else np.empty(0)
    for first in range(0, paths if len(cells) else 0, at_once):
        some = np.arange(first, min(first + at_once, paths))
        means = np.tile(cells, (len(some), 1))
        if vary_counts:
            drawn = varied[some % len(varied)].clip(0)
            means *= drawn[:, segment, ahead] / by_period[segment, ahead]
        ends = np.floor(means.cumsum(axis=1) + rng.random((len(some), 1)))
        numbers = np.diff(ends, axis=1, prepend=0).astype(np.int64).ravel()
        path, cell = np.divmod(np.repeat(np.arange(len(numbers)), numbers), len(cells))
        period = history.size + np.minimum(ahead[cell], simulator.horizon - 1)
        delay = period - origin[cell]
        claims = {
            "claim": pick(segment[cell], delay, rng),
            "period": period,
            "delay": np.log1p(delay),
            "path": some[path],
            "row": np.arange(len(cell)),
        }
        yield claims, segment[cell] * history.size + origin[cell]


def with_errors(total: Flows, parts: list[Flows]) -> Flows:
    """Process errors are independent; what else the total's draws hold is estimation error."""
    by_segment = sums(total.by_period)
    whole = np.append(by_segment.std(axis=0), by_segment.sum(axis=1).std())
    variance = sum(part.errors.process_sd**2 for part in parts if part.errors)
    process = np.minimum(np.sqrt(variance), whole)
    assert parts[0].errors is not None
    errors = replace(
        parts[0].errors, process_sd=process, estimation_sd=np.sqrt(whole**2 - process**2)
    )
    return replace(total, errors=errors)


def reserve_changes(point: Tally, drawn: Tally, draws: int) -> Flows:
    """The varied paths' changes in case reserves, shifted to the point forecast's mean."""
    mean, path = point.reserves.mean, np.arange(draws) % drawn.reserves.paths
    by_period, by_origin = (
        _reused(margin - margin.mean(axis=0) + mean.sum(axis=axis), path)
        for margin, axis in ((drawn.reserves.by_period, 1), (drawn.reserves.by_origin, 2))
    )
    return Flows(mean, by_period, by_origin, runs_off=True)
