"""Expected future amounts of one measure, with simulated draws."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats, Ints, ratio
from reserving_lib.domain.blocks import deviations, made, sums

LABELS = {  # of the measures
    "ibnr_count": "Unreported claims",
    "rbns_paid": "Payments on reported claims",
    "ibnr_paid": "Payments on unreported claims",
    "total_paid": "Payments",
    "incurred_change": "Change in incurred",
}
_CELLS_AT_ONCE = 60_000


@dataclass(frozen=True, eq=False)
class Errors:
    """Standard errors of the ultimate reserve, shape (segments + 1,): the last is the total's."""

    process_sd: Floats
    estimation_sd: Floats
    one_year_sd: Floats | None = None
    # Given by a closed formula such as Mack's, (segments, origins). Result tables then show these
    # errors in place of the standard deviation of the draws.
    origin_sd: Floats | None = None

    def scaled(self, ratio: Floats, origin_ratio: Floats) -> "Errors":
        return Errors(
            self.process_sd * ratio,
            self.estimation_sd * ratio,
            None if self.one_year_sd is None else self.one_year_sd * ratio,
            None if self.origin_sd is None else self.origin_sd * origin_ratio,
        )


@dataclass(frozen=True, eq=False)
class Flows:
    """The last of the future periods holds amounts beyond the projection, until they get a date.

    Draws hold process and estimation error, and are kept as two margins of the same simulation.
    Those of very many segments are `Blocks`.
    """

    expected: Floats  # (segments, origins, future periods + 1)
    by_period: Floats  # (draws, segments, future periods + 1)
    by_origin: Floats  # (draws, segments, origins)
    errors: Errors | None = None
    runs_off: bool = False  # True where the model has its own tail past the triangle's edge
    tail_is_set: bool = False  # that tail is the user's choice, which nothing replaces

    def __post_init__(self) -> None:
        segments, origins, periods = self.expected.shape
        draws = len(self.by_period)
        shapes = (self.by_period.shape, self.by_origin.shape)
        if shapes != ((draws, segments, periods), (draws, segments, origins)):
            raise ValueError(f"draws of shapes {shapes} do not fit {self.expected.shape}")

    @classmethod
    def from_draws(
        cls,
        expected: Floats,
        batches: Iterable[Floats],
        errors: Errors | None = None,
        runs_off: bool = False,
    ) -> "Flows":
        """From batches of shape (some draws, segments, origins, future periods + 1)."""
        margins = [(batch.sum(axis=2), batch.sum(axis=3)) for batch in batches]
        by_period, by_origin = (np.concatenate(part) for part in zip(*margins, strict=True))
        return cls(expected, by_period, by_origin, errors, runs_off)

    @classmethod
    def certain(cls, expected: Floats, draws: int, runs_off: bool = False) -> "Flows":
        """Every draw is the expectation."""

        def repeated(means: Floats) -> Floats:
            return made((draws, *means.shape), lambda rows: np.tile(means[rows], (draws, 1, 1)))

        by_period, by_origin = (repeated(expected.sum(axis=at)) for at in (1, 2))
        return cls(expected, by_period, by_origin, runs_off=runs_off)

    @classmethod
    def zeros(cls, origins: int, horizon: int, draws: int) -> "Flows":
        """One segment with nothing to come."""
        margins = np.zeros((draws, 1, horizon + 1)), np.zeros((draws, 1, origins))
        errors = Errors(np.zeros(2), np.zeros(2), np.zeros(2), np.zeros((1, origins)))
        return cls(np.zeros((1, origins, horizon + 1)), *margins, errors)

    @property
    def horizon(self) -> int:
        """The number of dated future periods."""
        return self.expected.shape[2] - 1

    @property
    def margins(self) -> tuple[Floats, Floats]:
        return self.by_period, self.by_origin

    def next_year(self, per_year: int) -> Floats:
        """Each draw's sum over the next year, (draws, segments)."""
        return sums(self.by_period, min(per_year, self.horizon))

    @property
    def is_finite(self) -> bool:
        """Told from the sums that every forecast's reader needs, and that `Blocks` keep."""
        arrays = (self.expected, *map(sums, self.margins))
        return all(np.isfinite(each.sum()) for each in arrays)

    def with_horizon(self, horizon: int) -> "Flows":
        """The same flows with empty periods added, or with later ones moved into the tail."""
        if horizon == self.horizon:
            return self
        shape = (*self.by_period.shape[:2], horizon + 1)
        by_period = made(shape, lambda _, block: resized(block, horizon, "K"), self.by_period)
        return replace(self, expected=resized(self.expected, horizon), by_period=by_period)

    def without_draws(self) -> "Flows":
        """For work on the expected amounts alone, which then costs next to nothing."""
        by_period, by_origin = (np.empty((0, *each.shape[1:])) for each in self.margins)
        return replace(self, by_period=by_period, by_origin=by_origin)

    def only(self, segments: Bools) -> "Flows":
        """The flows with nothing in the other segments."""
        if segments.all():
            return self
        kept = segments[:, None]
        by_period, by_origin = (
            made(each.shape, lambda rows, block: block * kept[rows], each) for each in self.margins
        )
        expected = self.expected * kept[..., None]
        return replace(self, expected=expected, by_period=by_period, by_origin=by_origin)

    def with_tail_dated(self, first: Ints, shares: Sequence[Floats]) -> "Flows":
        """The undated amounts spread by each segment's `shares` from an origin's `first` period."""
        tail = self.expected[:, :, -1]
        ends = [
            first[at, each != 0].max(initial=0) + len(shares[at]) for at, each in enumerate(tail)
        ]
        expected = resized(self.expected, max(self.horizon, *ends))
        timing = np.zeros(expected.shape)
        for segment, own in enumerate(shares):
            origins = np.flatnonzero(tail[segment])[:, None]
            timing[segment, origins, first[segment, origins] + np.arange(len(own))] = own
        sizes = np.einsum("so,sop->sp", np.abs(tail), timing)
        amounts = np.multiply(tail[..., None], timing, out=timing)
        sizes[sizes.sum(axis=1) == 0, 0] = 1.0
        sizes /= sizes.sum(axis=1, keepdims=True)
        undated, due = tail.sum(axis=1, keepdims=True), amounts.sum(axis=1)

        def dated(rows: slice, before: Floats) -> Floats:
            after = np.empty_like(before, shape=(*before.shape[:2], due.shape[1]))
            np.multiply(before[:, :, -1:] - undated[rows], sizes[rows], out=after)
            after += due[rows]
            after[:, :, : before.shape[2] - 1] += before[:, :, :-1]
            after[:, :, -1] = 0.0
            return after

        expected += amounts
        expected[:, :, -1] = 0.0
        by_period = made((len(self.by_period), *due.shape), dated, self.by_period)
        return replace(self, expected=expected, by_period=by_period)

    def __add__(self, other: "Flows") -> "Flows":
        """Adds draw to draw, so the two must come from one simulation or be independent."""
        horizon = max(self.horizon, other.horizon)
        left, right = self.with_horizon(horizon), other.with_horizon(horizon)
        return Flows(
            left.expected + right.expected,
            *_paired(np.add, left, right),
            runs_off=self.runs_off and other.runs_off,
            tail_is_set=self.tail_is_set and other.tail_is_set,
        )

    def __sub__(self, other: "Flows") -> "Flows":
        """What is left in each draw once a part of it is taken out."""
        part = other.with_horizon(self.horizon)
        margins = _paired(np.subtract, self, part)
        return Flows(self.expected - part.expected, *margins, runs_off=self.runs_off)

    def rescaled_to(self, expected: Floats) -> "Flows":
        """As `moved_to`, but origin by origin: one whose amounts stay keeps its draws."""
        moved = self.moved_to(expected)
        by_origin = _follow(self.by_origin, self.expected.sum(axis=2), expected.sum(axis=2), 1.0)
        by_period = adding_up_to(moved.by_period, sums(by_origin), expected.sum(axis=1))
        return replace(moved, by_period=by_period, by_origin=by_origin)

    def moved_to(self, expected: Floats, power: float = 1.0) -> "Flows":
        """The flows with other expected amounts, each draw keeping its relative deviation.

        Where a margin was zero or changes sign there is no ratio, and its draws are shifted.
        Deviations scale with the ratio to this `power`: ½ suits a share of Poisson counts.
        """
        old = self.with_horizon(expected.shape[2] - 1)
        by_period = _follow(old.by_period, old.expected.sum(axis=1), expected.sum(axis=1), power)
        by_origin = _follow(old.by_origin, old.expected.sum(axis=2), expected.sum(axis=2), power)
        by_origin = adding_up_to(by_origin, sums(by_period))
        errors = self.errors
        if errors is not None:
            after, before = (with_total(sums(d), 1).std(axis=0) for d in (by_period, old.by_period))
            origins = _sd_ratio(deviations(by_origin), deviations(old.by_origin))
            errors = errors.scaled(_sd_ratio(after, before), origins)
        return Flows(expected, by_period, by_origin, errors, self.runs_off, self.tail_is_set)


@dataclass(frozen=True, eq=False)
class Spread:
    """All that the blend needs of a model's draws: standard deviations, by segment."""

    total: Floats
    next_year: Floats
    by_origin: Floats  # (segments, origins)
    process_share: Floats  # of the total's variance; NaN where the model does not tell
    one_year_share: Floats  # the one-year error as a share of the total's, or NaN

    @classmethod
    def of(cls, flow: Flows, per_year: int) -> "Spread":
        process = one_year = np.full(len(flow.expected), np.nan)
        if errors := flow.errors:
            whole = np.hypot(errors.process_sd, errors.estimation_sd)[:-1]
            process = ratio(errors.process_sd[:-1], whole, np.nan) ** 2
            if errors.one_year_sd is not None:
                one_year = ratio(errors.one_year_sd[:-1], whole, np.nan)
        total, soon = sums(flow.by_origin), flow.next_year(per_year)
        return cls(
            total.std(axis=0), soon.std(axis=0), deviations(flow.by_origin), process, one_year
        )


def with_total(values: Floats, axis: int = 0) -> Floats:
    """Append the sum over segments along their axis."""
    return np.concatenate([values, values.sum(axis=axis, keepdims=True)], axis=axis)


def adding_up_to(parts: Floats, totals: Floats, like: Floats | float = 0.0) -> Floats:
    """Draws (draws, segments, parts) that add up to these totals; each part moves by its size.

    A draw that must grow shares the growth as `like` does too, so that an empty one can. Without
    `like`, an empty one shares it as the other draws do.
    """
    is_like, like = bool(np.any(like)), np.broadcast_to(like, parts.shape[1:])
    return made(
        parts.shape,
        lambda rows, own: _adding_up(own, totals[:, rows], like[rows] if is_like else None),
        parts,
    )


def _adding_up(parts: Floats, totals: Floats, like: Floats | None) -> Floats:
    moved, usual = np.empty_like(parts, float), None
    for some in in_blocks(parts):
        gap, sizes = totals[some] - sums(parts[some]), np.abs(parts[some], out=moved[some])
        if like is not None:
            sizes += np.abs(like) * np.where(gap > 0, 1.0, 1e-9)[..., None]
        whole = sums(sizes)
        if ((whole == 0) & (gap != 0)).any():
            usual = np.abs(parts).mean(axis=0) if usual is None else usual
            sizes += (whole == 0)[..., None] * usual
            whole = sums(sizes)
        sizes[whole == 0], whole[whole == 0] = 1.0, parts.shape[2]
        sizes /= whole[..., None]
        sizes *= gap[..., None]
        sizes += parts[some]
    return moved


def in_blocks(draws: Floats) -> Iterator[slice]:
    """So few draws at a time that several passes over them stay in the cache."""
    step = max(_CELLS_AT_ONCE * len(draws) // max(draws.size, 1), 1)
    return (slice(first, first + step) for first in range(0, len(draws), step))


def _paired(work: np.ufunc, left: Flows, right: Flows) -> tuple[Floats, Floats]:
    by_period, by_origin = (
        made(pair[0].shape, lambda _, one, other: work(one, other), *pair)
        for pair in zip(left.margins, right.margins, strict=True)
    )
    return by_period, by_origin


def resized(values: Floats, horizon: int, order: Literal["C", "K"] = "C") -> Floats:
    """Cells with so many dated periods: empty ones are added, or later ones lose their date."""
    kept = min(horizon, values.shape[-1] - 1)
    resized = np.empty_like(values, float, order, shape=(*values.shape[:-1], horizon + 1))
    resized[..., :kept], resized[..., kept:-1] = values[..., :kept], 0.0
    resized[..., -1] = values[..., kept:].sum(axis=-1)
    return resized


def _follow(draws: Floats, old: Floats, new: Floats, power: float) -> Floats:
    ratio = np.divide(new, old, out=np.ones_like(new), where=(old != 0) & (old * new >= 0))
    ratio = ratio**power

    def followed(rows: slice, block: Floats) -> Floats:
        moved = np.empty_like(block, float)
        for some in in_blocks(block):
            own = np.subtract(block[some], old[rows], out=moved[some])
            own *= ratio[rows]
            own += new[rows]
        return moved

    return made(draws.shape, followed, draws)


def _sd_ratio(after: Floats, before: Floats) -> Floats:
    return np.divide(after, before, out=np.ones_like(before), where=before > 0)
