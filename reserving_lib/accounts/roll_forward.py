"""The liability for incurred claims from one date to the next (IFRS 17, paragraphs 100 to 105)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reserving_lib.accounts.liabilities import cash_flows_by_basis
from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.assumptions import Report
from reserving_lib.domain.flows import resized, with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import ALL
from reserving_lib.evaluation.discounting import discount_factors
from reserving_lib.evaluation.interval import Came, Interval

LINES = (
    "opening",
    "current_service",
    "past_service",
    "finance_unwind",
    "finance_rate_change",
    "paid",
    "closing",
)


# Under today's treaties: the quota shares, and what the layers took of the period's payments.
Ceding = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Booked:
    forecast: Forecast
    liabilities: pd.DataFrame  # as they were stored
    rates: dict[str, Report]  # by segment, in lower case


def roll_forward(
    before: Booked, now: Booked, came: Came | None = None, ceding: Ceding | None = None
) -> pd.DataFrame:
    """Opening and closing are as they were stored. The other lines come from the cash flows."""
    between, rows = Interval(before.forecast, now.forecast, "total_paid", came), []
    has_treaties = before.forecast.ceded or now.forecast.ceded
    names = list(between.names.values())
    for basis in ("gross", "ceded", "net") if has_treaties else ("gross",):
        share = between.new_accidents()[1]
        opening, closing = (
            _stored(between, each, basis, "risk_adjustment") for each in (before, now)
        )
        risk = {"opening": opening, "current_service": closing * share}
        risk |= {"past_service": closing * (1 - share) - opening, "closing": closing}
        for component, lines in {
            "cash_flows": _cash_flows(between, before, now, basis, ceding),
            "risk_adjustment": risk,
        }.items():
            for line in LINES:
                amounts = with_total(lines.get(line, 0 * share).sum(axis=1)) + 0.0
                shown = zip(dict.fromkeys([*names, ALL]), amounts, strict=False)
                rows += [(name, basis, component, line, amount) for name, amount in shown]
    table = pd.DataFrame(rows, columns=["segment", "basis", "component", "line", "amount"])
    days = {
        "evaluation_date": now.forecast.evaluation_date,
        "since": before.forecast.evaluation_date,
    }
    return table.assign(**{name: pd.Timestamp(day) for name, day in days.items()})


def largest_gap(table: pd.DataFrame) -> float:
    """By how much any segment's lines miss its closing."""
    signed = table["amount"].where(table["line"] != "closing", -table["amount"])
    return float(
        signed.groupby([table[c] for c in ("segment", "basis", "component")]).sum().abs().max()
    )


def _stored(between: Interval, booked: Booked, basis: str, column: str) -> Floats:
    """A date without treaties cedes nothing."""
    table, forecast = booked.liabilities, booked.forecast
    if forecast.ceded is None and basis == "ceded":
        return np.zeros(between.grown.shape)
    rows = table[table["basis"] == (basis if forecast.ceded else "gross")]
    sums = rows.groupby(["segment", "accident_period"])[column].sum().unstack()  # merged ones too
    return between.placed(sums.loc[list(forecast.segments)].to_numpy(), forecast)


def _flows(between: Interval, forecast: Forecast, basis: str, horizon: int) -> list[Floats]:
    """The claims' and the handling's. What has no date falls where discounting puts it."""
    own, origins = cash_flows_by_basis(forecast), np.arange(len(forecast.origins))
    dated = []
    for cells in own.get(basis) or [each * (basis == "net") for each in own["gross"]]:
        cells = resized(cells, horizon)
        cells[:, origins, forecast.periods_to_edge.max(axis=0)] += cells[..., -1]
        cells[..., -1] = 0.0
        dated.append(between.placed(cells, forecast))
    return dated


def _cash_flows(
    between: Interval, before: Booked, now: Booked, basis: str, ceding: Ceding | None
) -> dict[str, Floats]:
    was, forecast, elapsed = before.forecast, now.forecast, between.elapsed
    horizon = max(
        max(each.flows["total_paid"].horizon, each.periods_to_edge.max() + 1)
        for each in (was, forecast)
    )
    claims, expenses = _flows(between, was, basis, horizon + elapsed)
    ahead = np.add(*_flows(between, forecast, basis, horizon))
    due, left = np.split(claims + expenses, [elapsed], axis=2)
    ends = (was.calendar_periods(horizon + elapsed + 1) - as_days(was.evaluation_date)).astype(
        float
    ) / 365.25
    times, passed = (ends + np.append(0.0, ends[:-1])) / 2, ends[elapsed - 1]

    def factors(booked: Booked, years: Floats) -> Floats:
        own = (
            booked.rates.get(name) or now.rates.get(name) or before.rates[name]
            for name in between.names
        )
        return np.array([discount_factors(years, each) for each in own])[:, None]

    at_opening, at_closing = factors(before, times), factors(now, times[elapsed:] - passed)
    forward = at_opening[..., elapsed:] / factors(before, np.array([passed]))
    on_old, on_new = _paid(between, basis, ceding)
    share, value = between.new_accidents()[1], (ahead * at_closing).sum(axis=2)
    # What handling the claims cost in the period is not known, and is taken to be as provided.
    handled = expenses[..., :elapsed].sum(axis=2)
    unwound = (due * (1 - at_opening[..., :elapsed])).sum(axis=2)
    return {
        "opening": _stored(between, before, basis, "present_value"),
        "current_service": on_new + value * share,
        "past_service": on_old
        - claims[..., :elapsed].sum(axis=2)
        + value * (1 - share)
        - (left * at_closing).sum(axis=2),
        "finance_unwind": unwound + (left * (forward - at_opening[..., elapsed:])).sum(axis=2),
        "finance_rate_change": (left * (at_closing - forward)).sum(axis=2),
        "paid": -(on_old + on_new + handled),
        "closing": _stored(between, now, basis, "present_value"),
    }


def _paid(between: Interval, basis: str, ceding: Ceding | None) -> tuple[Floats, Floats]:
    """In the period, on the earlier accidents and on those since. A restatement is no payment."""
    gross = np.array([between.actual(between.expected()), between.new_accidents()[0]])
    ceded = 0 * gross
    if ceding is not None:
        share, layers = (between.placed(each, between.now) for each in ceding)
        ceded = share * gross + layers * ratio(np.abs(gross), np.abs(gross).sum(axis=0), 0.5)
    on_old, on_new = {"gross": gross, "ceded": ceded, "net": gross - ceded}[basis]
    return on_old, on_new
