"""The risk adjustment of the whole book, allocated so that its parts add up."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from reserving_lib.domain.accounts import Risk
from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.assumptions import Report
from reserving_lib.domain.blocks import reduced, weighted_sums
from reserving_lib.domain.flows import Flows, with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.evaluation.discounting import discount_factors, segment_factors
from reserving_lib.models.parts.adjustments import years_ahead


@dataclass(frozen=True, eq=False)
class Adjustment:
    standalone: Floats  # (segments + 1,): the last is the whole book's, which is diversified
    allocated: Floats  # (segments, origins)
    confidence: Floats  # (segments + 1,): the share of draws that present value and it cover


def risk_adjustment(
    forecast: Forecast, flow: Flows, rates: list[Report], settings: Risk
) -> Adjustment:
    """Of the gross or the net payments. A part bears it by its covariance with the whole."""
    factors = segment_factors(forecast, rates)
    best = with_total((flow.expected * factors).sum(axis=(1, 2)))
    draws = with_total(weighted_sums(flow.by_period, factors.mean(axis=1)), axis=1)
    if settings.method == "percentile":
        standalone = (np.quantile(draws, rates[0].risk_percentile, axis=0) - best).clip(0)
    else:
        standalone = _cost_of_capital(forecast, flow, rates, settings, best, draws.std(axis=0))
    by_segment = standalone[-1] * _shares(_covariance(draws[:, :-1]), np.abs(best[:-1]))
    by_origin = reduced(_covariance, flow.by_origin, 0)
    allocated = by_segment[:, None] * _shares(by_origin, np.abs(flow.expected).sum(axis=2))
    return Adjustment(standalone, allocated, (draws <= best + with_total(by_segment)).mean(axis=0))


def _covariance(draws: Floats) -> Floats:
    """With the sum over the last axis."""
    deviations = draws - draws.mean(axis=0)
    return (deviations * deviations.sum(axis=-1, keepdims=True)).mean(axis=0).clip(0)


def _shares(covariance: Floats, sizes: Floats) -> Floats:
    """Over the last axis; by `sizes` where nothing varies."""
    plain = ratio(sizes, sizes.sum(axis=-1, keepdims=True))
    return ratio(covariance, covariance.sum(axis=-1, keepdims=True), plain)


def _cost_of_capital(
    forecast: Forecast, flow: Flows, rates: list[Report], settings: Risk, best: Floats, sd: Floats
) -> Floats:
    """Capital is the one-year 99.5% loss, taken as lognormal. It runs off with the present value,
    and each year's cost is discounted from that year's end."""
    errors = forecast.flows["total_paid"].errors
    if errors and errors.one_year_sd is not None:
        whole = np.hypot(errors.process_sd, errors.estimation_sd)
        sd = sd * np.nan_to_num(ratio(errors.one_year_sd, whole, 1.0), nan=1.0)
    spread = np.sqrt(np.log1p(ratio(sd, np.abs(best)) ** 2))
    capital = np.abs(best) * np.expm1(ndtri(0.995) * spread - spread**2 / 2)
    due = years_ahead(forecast, flow.horizon)[0]
    years = np.arange(np.ceil(due.max()))
    values = (flow.expected * segment_factors(forecast, rates)).sum(axis=1)
    start, end = (np.array([discount_factors(years + k, each) for each in rates]) for k in (0, 1))
    standing = with_total(values @ (due[:, None] > years) / start * end)
    years_held = ratio(np.abs(standing), np.abs(best)[:, None]) @ settings.taper**years
    return settings.rate * capital * years_held
