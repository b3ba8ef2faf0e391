"""Assembles the time change likelihood, its gradient and its Hessian from the kernels."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.kernels import time_change as kernel
from reserving_lib.kernels.time_change import DD, DS, LOSS, SS, UD, US, UU, D, S, U
from reserving_lib.models.calendar.design import DayDesign
from reserving_lib.models.parts.counts import Reports

_CHUNK = 8_000  # points at a time, so that their dense rows stay in the cache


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
class Likelihood:
    """Coefficients are the cohort design's, then the day design's, then log σ if lognormal."""

    points: Points
    days: DayDesign
    of_step: Floats
    of_profile: Floats
    lognormal: bool

    def __call__(self, coefficients: Floats) -> tuple[float, Floats, Floats]:
        """The negative log-likelihood, with its exact gradient and Hessian."""
        points, days, (levels, free) = self.points, self.days, self.days.basis.shape
        own = self.of_step.shape[1] + self.of_profile.shape[1]
        alpha = days.alpha(self.days.basis @ coefficients[own : own + free])
        sigma = float(np.exp(coefficients[-1])) if self.lognormal else 0.0
        a, b = slice(0, own), slice(own, own + levels)
        loss, gradient, half = 0.0, np.zeros(own + levels + 1), np.zeros((own + levels + 1,) * 2)
        # By (kind, bin): the weights of α·x in the gradient and of α·x·x' in the Hessian.
        passed, slope, bend, with_sigma = (np.zeros(alpha.shape) for _ in range(4))
        cross = np.zeros((levels, levels))
        day = points.step[points.cohort]
        reach = int((day + points.delay).max())
        sums = kernel.day_sums(days.kind[:reach], alpha, days.active, levels)
        edges = np.unique(np.append(np.searchsorted(day, day[::_CHUNK]), len(day)))
        for chunk in (slice(*pair) for pair in pairwise(edges)):
            delay, first = points.delay[chunk], points.cohort[chunk].min()
            cohort = points.cohort[chunk] - first
            members = slice(first, first + cohort.max() + 1)
            design = np.hstack(
                [self.of_step[points.step[members]], self.of_profile[points.profile[members]]]
            )
            scale = np.exp(design @ coefficients[a])[cohort]
            walk = (day[chunk], delay, days.kind, days.starts)
            total, rows = kernel.walk_forwards(*walk, alpha, days.active, sums)
            cell = (days.kind[day[chunk] + delay], days.bins[delay])
            u, delta, active = scale * total, scale * alpha[cell], days.active[cell]
            t = kernel.point_terms(u, delta, points.count[chunk], points.report[chunk], sigma).T
            loss += t[LOSS].sum()
            if not np.isfinite(loss):
                return np.inf, gradient, half
            curved, mixed = t[DD] * delta**2 + t[D] * delta, t[UD] * delta
            kernel.walk_backwards(day[chunk], delay, t[U] * scale, days.kind, days.starts, passed)
            flat = np.ravel_multi_index(cell, alpha.shape)
            for table, weight in (
                (slope, t[D] * delta),
                (bend, curved),
                (with_sigma, t[DS] * delta),
            ):
                table += np.bincount(flat, weight, alpha.size).reshape(alpha.shape)
            kernel.add_sparse_rows(mixed * scale, rows, active, cross)
            half[b, b] += 0.5 * _signed_cross_product(rows, t[UU] * scale**2)
            half[-1, b] += (t[US] * scale) @ rows
            half[-1, -1] += 0.5 * t[SS].sum()
            gradient[-1] += t[S].sum()
            by_cohort = kernel.sum_by_cohort(
                cohort,
                (t[UU] * u + mixed + t[U]) * scale,
                rows,
                mixed * u + curved,
                active,
                len(design),
            )
            first_order, second_order, sigma_order = (
                np.bincount(cohort, weight, len(design)).astype(float)
                for weight in (
                    t[U] * u + t[D] * delta,
                    t[UU] * u**2 + 2 * mixed * u + curved + t[U] * u,
                    t[US] * u + t[DS] * delta,
                )
            )
            gradient[a] += first_order @ design
            half[a, a] += 0.5 * _signed_cross_product(design, second_order)
            half[a, b] += design.T @ by_cohort
            half[-1, a] += sigma_order @ design
        passed *= alpha
        kernel.add_cells(passed + slope, 0.5 * (passed + bend), days.active, gradient[b], cross)
        kernel.add_cells(with_sigma, np.zeros(alpha.shape), days.active, half[-1, b], cross)
        half[b, b] += cross
        basis = block_diag(np.eye(own), self.days.basis, np.ones((1, int(self.lognormal))))
        return float(loss), gradient @ basis, basis.T @ (half + half.T) @ basis


def _signed_cross_product(rows: Floats, weight: Floats) -> Floats:
    """rows' diag(weight) rows, as two symmetric products, which cost half a general one."""
    positive, negative = kernel.split_by_sign(rows, weight)
    return positive.T @ positive - negative.T @ negative
