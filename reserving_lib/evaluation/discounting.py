"""Discounted cash flows and the risk adjustment."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.assumptions import Report
from reserving_lib.domain.blocks import weighted_sums
from reserving_lib.domain.flows import with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.models.parts.adjustments import years_ahead

Rates = Report | Sequence[Report]  # the book's, or each segment's


def segment_factors(forecast: Forecast, rates: Rates) -> Floats:
    """Shaped like the expected payments."""
    years = years_ahead(forecast, forecast.flows["total_paid"].horizon)
    own = [rates] * len(forecast.segments) if isinstance(rates, Report) else rates
    distinct = {id(each): each for each in own}
    factors = {key: discount_factors(years, each) for key, each in distinct.items()}
    return np.array([factors[id(each)] for each in own])


def discount_factors(years: Floats, settings: Report) -> Floats:
    """On yearly compounded spot rates, linear between the curve's terms and level outside them."""
    curve = dict(sorted((settings.discount_curve or {1.0: settings.discount_rate}).items()))
    return (1 + np.interp(years, list(curve), list(curve.values()))) ** -years


def cash_flows(forecast: Forecast, settings: Rates) -> pd.DataFrame:
    """Expected payments by segment and future period, gross and net, and discounted."""
    expected, discounted = _by_period(forecast, settings)
    segment, period = np.nonzero(expected)
    dates = np.append(forecast.calendar_periods(expected.shape[1] - 1), np.datetime64("NaT"))
    table = {
        "segment": np.array(forecast.segments, dtype=object)[segment],
        "calendar_period": dates[period],
        "expected": expected[segment, period],
        "discounted": discounted[segment, period],
    }
    ceded = np.zeros((2, *expected.shape))
    if forecast.ceded is not None:
        ceded = np.array(
            _by_period(replace(forecast, flows={"total_paid": forecast.ceded}), settings)
        )
    table |= {
        "net": (expected - ceded[0])[segment, period],
        "net_discounted": (discounted - ceded[1])[segment, period],
    }
    return forecast.labelled(pd.DataFrame(table))


def provisions(forecast: Forecast, settings: Rates) -> pd.DataFrame:
    """The discounted reserve, and what must be added to reach the chosen percentile of it."""
    flow = forecast.flows["total_paid"]
    expected, discounted = _by_period(forecast, settings)
    factor = segment_factors(forecast, settings).mean(axis=1)
    percentile = (settings if isinstance(settings, Report) else settings[0]).risk_percentile
    np.divide(discounted[:, -1], expected[:, -1], out=factor[:, -1], where=expected[:, -1] != 0)
    draws = with_total(weighted_sums(flow.by_period, factor), axis=1)
    best = with_total(discounted.sum(axis=1))
    chosen, extreme = np.quantile(draws, [percentile, 0.995], axis=0)
    table = {
        "undiscounted": with_total(expected.sum(axis=1)),
        "discounted": best,
        "risk_percentile": np.full(len(best), percentile),
        # A skewed law can have its mean above the percentile.
        "risk_adjustment": np.maximum(chosen - best, 0.0),
        "discounted_q995": extreme,
    }
    shown = forecast.segments_and_total
    columns = {name: values[: len(shown)] for name, values in table.items()}
    return forecast.labelled(pd.DataFrame({"segment": shown, **columns}))


def _by_period(forecast: Forecast, settings: Rates) -> tuple[Floats, Floats]:
    flow = forecast.flows["total_paid"]
    factors = segment_factors(forecast, settings)
    return flow.expected.sum(axis=1), (flow.expected * factors).sum(axis=1)
