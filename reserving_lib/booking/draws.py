"""Draws with the range's width and shape, which add up over accident periods and over time."""

import numpy as np
from scipy.special import expit, logit, ndtri

from reserving_lib.booking.blend import Blend
from reserving_lib.booking.spread import Terms
from reserving_lib.domain.arrays import Floats, Ints, ratio
from reserving_lib.domain.basis import segment_rng
from reserving_lib.domain.blocks import Gathered, sums
from reserving_lib.domain.flows import Errors, Flows, with_total
from reserving_lib.kernels.draws import normals

WIDEST = 1.5  # of a logarithm's deviation: past it, a lognormal's upper quantiles fall again


def factors(relative: Floats, draws: int) -> Floats:
    """Lognormal outcome ÷ mean at evenly spaced levels, ascending, (segments, draws)."""
    outcomes = np.exp(relative.clip(max=WIDEST)[:, None] * ndtri((np.arange(draws) + 0.5) / draws))
    return outcomes / outcomes.mean(axis=1, keepdims=True)


def drawn(blend: Blend, expected: Floats, terms: Terms, seed: int) -> Flows:
    """A segment's draws are its own. A Gaussian copula only puts them in an order, which ties the
    segments together in the total."""
    panel, by_cohort, by_time = blend.panel, expected.sum(axis=2), expected.sum(axis=1)
    count = min(each.draw_count(panel.measure) for each in blend.forecasts.values())
    sd, next_sd = (terms.relative(horizon) * terms.size[horizon] for horizon in (0, 1))
    # Amounts are drawn above a floor, which lies below zero only where the book has gone there.
    may_fall = ratio(blend.recoveries, sd).clip(max=1)[:, None]
    floor = np.maximum(may_fall * (2 * terms.by_origin - by_cohort), -2 * by_cohort).clip(0)
    needed = (-2 * by_time).clip(0)
    depth = np.maximum(floor.sum(axis=1), needed.sum(axis=1))
    floor, needed = _topped_up(floor, by_cohort, depth), _topped_up(needed, by_time, depth)
    size = by_cohort.sum(axis=1) + depth
    totals = size[:, None] * factors(ratio(sd, size), count)
    in_periods, in_origins = (Gathered(count, *each.shape) for each in (by_time, by_cohort))
    correlation, purpose = blend.record.correlation(blend.shares), (panel.measure, panel.period)
    shared = segment_rng(seed, "", *purpose).standard_normal(count)
    year = min(panel.per_year, by_time.shape[1] - 1)
    for at in np.flatnonzero(size > 0).tolist():
        rng, total = segment_rng(seed, panel.segments[at], *purpose), totals[at]
        parts = _noisy(by_cohort[at] + floor[at], terms.by_origin[at], count, rng)
        parts = _fitted(
            _in_order(parts, parts.sum(axis=1).argsort()), total, by_cohort[at] + floor[at]
        )
        means = by_time[at] + needed[at]
        periods = _noisy(means, terms.own[0, at] * np.sqrt(means * size[at]) / 2, count, rng)
        soon = _next_year(total, means[:year].sum(), next_sd[at], rng)
        for block, amounts in ((periods[:, :year], soon), (periods[:, year:], total - soon)):
            block *= ratio(amounts, block.sum(axis=1))[:, None]
        normal = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.standard_normal(
            count
        )
        ranks = normal.argsort().argsort()
        in_origins[at] = _in_order(parts - floor[at], ranks)
        in_periods[at] = _in_order(_fitted(periods, total, means) - needed[at], ranks)
    by_period, by_origin = in_periods.draws, in_origins.draws
    return Flows(expected, by_period, by_origin, _errors(blend, by_time, by_origin))


def _in_order(draws: Floats, order: Ints) -> Floats:
    """As `draws[order]`, but each cell's draws stay together in memory."""
    return draws.T.take(order, axis=1).T


def _topped_up(floors: Floats, means: Floats, depth: Floats) -> Floats:
    sizes = np.abs(means)
    shares = ratio(sizes, sizes.sum(axis=1, keepdims=True), np.eye(sizes.shape[1])[0])
    return floors + (depth - floors.sum(axis=1))[:, None] * shares


def _noisy(means: Floats, sd: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Independent lognormal amounts, (draws, cells). A cell that holds no more than rounding takes
    no random number."""
    amounts, used = np.zeros((len(means), count)), np.flatnonzero(means > 1e-12 * means.sum())
    sigma = np.sqrt(np.log1p((sd[used] / means[used]).clip(max=WIDEST) ** 2))[:, None]
    amounts[used] = means[used, None] * np.exp(sigma * normals(len(used), count, rng))
    return amounts.T


def _fitted(parts: Floats, totals: Floats, means: Floats) -> Floats:
    """Scaled in place so that each draw has its total, and each cell nearly its mean."""
    rows = ratio(totals, parts.sum(axis=1))
    for _ in range(4):
        columns = ratio(means * len(totals), rows @ parts)
        rows = ratio(totals, parts @ columns)
    parts *= rows[:, None]
    parts *= columns
    return parts


def _next_year(total: Floats, mean: float, sd: float, rng: np.random.Generator) -> Floats:
    """Its part of each total. The larger its share, the more closely it follows."""
    share, level = min(mean / total.mean(), 1.0), np.log(total)
    if not 0 < share < 1 - 1e-9:
        return share * total
    own, level = min(sd / mean, WIDEST), level - level.mean()
    wanted = own * (
        np.sqrt(share) * ratio(level, level.std())
        + np.sqrt(1 - share) * rng.standard_normal(len(total))
    )
    return total * expit(logit(share) + (wanted - level) / max(1 - share, 0.25))


def _errors(blend: Blend, by_time: Floats, by_origin: Floats) -> Errors:
    """Process error as the models state it; all the rest of the range is estimation error.

    The one-year error is the share of the whole that it is for the models that state it, or else
    the root of the share of the reserve that falls in the next year, and never below that share.
    """
    spreads = [each.spread(blend.panel.measure) for each in blend.forecasts.values()]

    def stated(values: list[Floats], otherwise: Floats | float) -> Floats:
        weights = (blend.shares + 1e-12 * blend.members) * ~np.isnan(values)
        return ratio((weights * np.nan_to_num(values)).sum(axis=0), weights.sum(axis=0), otherwise)

    whole = with_total(sums(by_origin), axis=1).var(axis=0)
    process = np.minimum(stated([e.process_share * e.total**2 for e in spreads], 0.0), whole[:-1])
    process = np.minimum(with_total(process), whole)
    soon = ratio(
        np.abs(by_time[:, : blend.panel.per_year]).sum(axis=1), np.abs(by_time).sum(axis=1)
    )
    one_year = stated([each.one_year_share for each in spreads], np.sqrt(soon)).clip(soon, 1) ** 2
    one_year = np.append(one_year, ratio(one_year @ whole[:-1], whole[:-1].sum()))
    return Errors(np.sqrt(process), np.sqrt(whole - process), np.sqrt(one_year * whole))
