"""Assembles the time change likelihood, its gradient and its Hessian from the kernels."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.kernels import time_change as kernel
from reserving_lib.kernels.time_change import DD, DS, LOSS, SS, UD, US, UU, D, S, U
from reserving_lib.models.calendar.design import DayDesign
from reserving_lib.models.parts.counts import Reports

_CHUNK = 8_000  # points at a time, so that their dense rows stay in the cache
_VECTOR = 16  # numbers that the kernels' loops take at once
_Terms = tuple[Floats, Floats, Floats, Floats]  # of some points: A, u, δ and `point_terms`


@dataclass(frozen=True, eq=False)
class Points:
    """Some profiles' terms of the likelihood. See `kernels.time_change`."""

    profile: Ints  # (cohorts,), by accident day, like the next
    step: Ints
    cohort: Ints  # (points,), like the next three
    delay: Ints
    count: Floats
    report: Bools

    @classmethod
    def of(cls, reports: Reports, profiles: Ints) -> "Points":
        """Of a report from before the window it counts only that it came by then.

        `profiles` are sorted, and `profile` gives a position among them.
        """
        mine = np.isin(reports.profile, profiles, kind="table")
        step, delay, count = reports.step[mine], reports.delay[mine], reports.count[mine]
        keys, cohort = np.unique(
            step * len(reports.profiles) + reports.profile[mine], return_inverse=True
        )
        days, profile = np.divmod(keys, len(reports.profiles))
        early = step + delay < reports.first_step
        columns: tuple[np.ndarray, ...] = (
            np.append(cohort, np.arange(len(keys))),
            np.append(
                np.where(early, reports.first_step - step, delay), reports.last_step + 1 - days
            ),
            np.append(count, -np.bincount(cohort, count)),
            np.append(~early, np.zeros(len(keys), dtype=bool)),
        )
        order = np.lexsort((columns[1], days[columns[0]]))
        return cls(
            np.asarray(np.searchsorted(profiles, profile)),
            days,
            *(column[order] for column in columns),
        )


@dataclass(frozen=True, eq=False)
class _Chunk:
    """The points of some accident days. A *group* is a distinct row of `of_step` or `of_profile`,
    so a point's row of the cohort design is the sum of two groups' rows."""

    points: slice
    day: Ints  # (stops,), like the next two
    delay: Ints
    cell: Ints  # kind · bins + bin
    edges: Ints  # (stops + 1,): where each one's points begin
    groups: Ints  # (2, points)
    steps: Ints  # an accident day of each of the first groups
    profiles: Ints  # the other groups


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Coefficients are the cohort design's, then the day design's, then log σ if lognormal."""

    points: Points
    days: DayDesign
    of_step: Floats
    of_profile: Floats
    lognormal: bool

    @cached_property
    def _chunks(self) -> list[_Chunk]:
        points, days, chunks, first = self.points, self.days, [], dict[bytes, int]()
        like = np.array([first.setdefault(x.tobytes(), at) for at, x in enumerate(self.of_step)])
        every = points.step[points.cohort]
        cuts = np.unique(np.append(np.searchsorted(every, every[::_CHUNK]), len(every)))
        for some in (slice(*pair) for pair in pairwise(cuts)):
            day, delay = every[some], points.delay[some]
            steps, by_step = np.unique(like[day], return_inverse=True)
            profiles, own = np.unique(points.profile[points.cohort[some]], return_inverse=True)
            new = np.flatnonzero(np.diff(day, prepend=-1) | np.diff(delay, prepend=-1))
            day, delay, edges = day[new], delay[new], np.append(new, len(day))
            cell = days.kind[day + delay] * len(days.starts) + days.bins[delay]
            groups = np.array([by_step, len(steps) + own])
            chunks.append(_Chunk(some, day, delay, cell, edges, groups, steps, profiles))
        return chunks

    @cached_property
    def _kind(self) -> Ints:
        """Of the days that any point passes."""
        return self.days.kind[: max((each.day + each.delay).max() for each in self._chunks)]

    @cached_property
    def _basis(self) -> Floats:
        """Levels that stand for nothing fill the day design's last vector."""
        own = self.of_step.shape[1] + self.of_profile.shape[1]
        days = np.pad(self.days.basis, ((0, -len(self.days.basis) % _VECTOR), (0, 0)))
        return block_diag(np.eye(own), days, np.ones((1, int(self.lognormal))))

    def __call__(
        self, coefficients: Floats, ceiling: float = np.inf
    ) -> tuple[float, Floats, Floats]:
        """The negative log-likelihood with, up to the `ceiling`, its exact gradient and Hessian."""
        points, days, timed = self.points, self.days, self.of_step.shape[1]
        own = timed + self.of_profile.shape[1]
        alpha = days.alpha(days.basis @ coefficients[own : own + days.basis.shape[1]])
        sigma = float(np.exp(coefficients[-1])) if self.lognormal else 0.0
        by_step = self.of_step @ coefficients[:timed]
        by_profile = self.of_profile @ coefficients[timed:own]

        def terms(chunk: _Chunk) -> _Terms:
            logs = np.append(by_step[chunk.steps], by_profile[chunk.profiles])
            scale, sizes = np.exp(logs[chunk.groups].sum(axis=0)), np.diff(chunk.edges)
            total = kernel.exposures(
                alpha, self._kind, days.starts, chunk.day, chunk.delay[:, None]
            )
            u, delta = (scale * np.repeat(x, sizes) for x in (total, alpha.take(chunk.cell)))
            counted = points.count[chunk.points], points.report[chunk.points]
            return scale, u, delta, kernel.point_terms(u, delta, *counted, sigma)

        found = [terms(chunk) for chunk in self._chunks]
        loss = float(sum(t[LOSS].sum() for *_, t in found))
        if not (np.isfinite(loss) and loss <= ceiling):
            size = len(coefficients)
            return loss if np.isfinite(loss) else np.inf, np.zeros(size), np.zeros((size, size))
        return loss, *self._derivatives(alpha, found)

    def _derivatives(self, alpha: Floats, found: list[_Terms]) -> tuple[Floats, Floats]:
        days, timed, size = self.days, self.of_step.shape[1], len(self._basis)
        own = timed + self.of_profile.shape[1]
        a, b, levels = slice(0, own), slice(own, size - 1), size - 1 - own
        gradient, half = np.zeros(size), np.zeros((size, size))
        # By (kind, bin): the weights of α·x in the gradient and of α·x·x' in the Hessian.
        passed, by_cell = np.zeros(alpha.shape), np.zeros((3, alpha.size))
        cross = np.zeros((levels + 1, levels))
        sums = kernel.day_sums(self._kind, alpha, days.active, levels)
        calendar = (days.kind, days.starts, days.active, alpha, alpha[0] / alpha[0, -1])
        for chunk, (scale, u, delta, t) in zip(self._chunks, found, strict=True):
            slope, mixed, with_sigma = t[D] * delta, t[UD] * delta, t[DS] * delta
            curved, of_rows = t[DD] * delta**2 + slope, t[UU] * u + mixed + t[U]
            of_own = mixed * u + curved
            of_stop = np.add.reduceat(
                [
                    mixed * scale,
                    t[US] * scale,
                    t[UU] * scale**2,
                    t[U] * scale,
                    slope,
                    curved,
                    with_sigma,
                ],
                chunk.edges[:-1],
                axis=1,
            )
            kernel.walk_backwards(
                chunk.day, chunk.delay, of_stop[3], days.kind, days.starts, passed
            )
            by_cell += [np.bincount(chunk.cell, weight, alpha.size) for weight in of_stop[4:]]
            steps, profiles = self.of_step[chunk.steps], self.of_profile[chunk.profiles]
            design = np.zeros((len(steps) + len(profiles), own))
            design[: len(steps), :timed], design[len(steps) :, timed:] = steps, profiles
            by_group, signed = np.zeros((len(design), levels)), np.empty((len(chunk.day), levels))
            weights = of_stop[:3], np.array([of_rows * scale, of_own])
            stops = chunk.day, chunk.delay, chunk.edges
            top, bottom = kernel.walk_forwards(
                stops, calendar, sums, *weights, chunk.groups, by_group, cross, signed
            )
            # Two symmetric products cost half a general one.
            half[b, b] += 0.5 * (
                signed[:top].T @ signed[:top] - signed[bottom:].T @ signed[bottom:]
            )
            half[a, b] += design.T @ by_group
            half[-1, -1] += 0.5 * t[SS].sum()
            gradient[-1] += t[S].sum()
            square = of_rows * u + of_own
            first_order, second_order, sigma_order = (
                sum(np.bincount(group, weight, len(design)) for group in chunk.groups)
                for weight in (t[U] * u + slope, square, t[US] * u + with_sigma)
            )
            gradient[a] += first_order @ design
            half[-1, a] += sigma_order @ design
            half[a, a] += 0.5 * (design.T * second_order) @ design
            pairs = sparse.coo_array((square, tuple(chunk.groups)), (len(steps), len(design)))
            half[:timed, timed:own] += steps.T @ (pairs @ design[:, timed:])
        passed *= alpha
        slope, bend, with_sigma = by_cell.reshape(3, *alpha.shape)
        kernel.add_cells(passed + slope, 0.5 * (passed + bend), days.active, gradient[b], cross)
        kernel.add_cells(with_sigma, np.zeros(alpha.shape), days.active, cross[-1], cross)
        half[own:, b] += cross
        return gradient @ self._basis, self._basis.T @ (half + half.T) @ self._basis
