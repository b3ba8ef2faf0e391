"""What is booked: the claims, their handling, the discount and the risk adjustment."""

from dataclasses import replace

import numpy as np
import pandas as pd

from reserving_lib.accounts.allocation import allocated
from reserving_lib.accounts.handling import handling
from reserving_lib.accounts.risk import risk_adjustment
from reserving_lib.domain.accounts import Accounts
from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.assumptions import Report
from reserving_lib.domain.booking import accident_years
from reserving_lib.domain.flows import with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import Periods
from reserving_lib.evaluation.discounting import segment_factors

HANDLING = "claims_handling"  # its cash flows are stored with the forecast, under `offered`


def with_liabilities(
    forecast: Forecast,
    rates: list[Report],
    accounts: Accounts,
    year_end: int,
) -> Forecast:
    """With the tables `liabilities`, `risk_adjustments`, `expense_flows` and `allocation`."""
    tables, gross = dict(forecast.tables), forecast.flows["total_paid"]
    if accounts.expenses and forecast.snapshot:
        cells, note = handling(forecast, accounts.expenses)
        forecast = replace(
            forecast,
            offered={**forecast.offered, HANDLING: cells},
            notes=(*forecast.notes, *[note] * bool(cells.any())),
            warnings=(*forecast.warnings, *[note] * (not cells.any())),
        )
        segment, period = np.nonzero(by_period := cells.sum(axis=1))
        days = np.append(forecast.calendar_periods(gross.horizon), np.datetime64("NaT"))
        columns = {"segment": np.array(forecast.segments)[segment], "calendar_period": days[period]}
        tables["expense_flows"] = pd.DataFrame(columns | {"expected": by_period[segment, period]})
    flows = {"gross": gross} | ({"net": gross - forecast.ceded} if forecast.ceded else {})
    risks = {
        basis: risk_adjustment(forecast, flow, rates, accounts.risk)
        for basis, flow in flows.items()
    }
    margins = {basis: each.allocated for basis, each in risks.items()}
    margins |= {"ceded": margins["gross"] - margins["net"]} if "net" in margins else {}
    factors, parts = segment_factors(forecast, rates), []
    years = np.tile(accident_years(forecast.origins, year_end), len(forecast.segments))
    for basis, (claims, expenses) in cash_flows_by_basis(forecast).items():
        value = ((claims + expenses) * factors).sum(axis=2)
        columns = {"claims": claims.sum(axis=2), HANDLING: expenses.sum(axis=2)}
        columns["discount"] = value - columns["claims"] - columns[HANDLING]
        columns |= {"present_value": value, "risk_adjustment": margins[basis]}
        columns["liability"] = value + margins[basis]
        parts.append(forecast.by_origin(columns).assign(accident_year=years, basis=basis))
    tables["liabilities"] = pd.concat(parts, ignore_index=True)
    shown = forecast.segments_and_total
    tables["risk_adjustments"] = pd.DataFrame(
        [
            (
                name,
                basis,
                accounts.risk.method,
                each.standalone[at],
                amounts[at],
                each.confidence[at],
            )
            for basis, each in risks.items()
            for amounts in [with_total(each.allocated.sum(axis=1))]
            for at, name in enumerate(shown)
        ],
        columns=["segment", "basis", "method", "standalone", "allocated", "confidence_level"],
    )
    if accounts.allocation and forecast.snapshot:
        tables["allocation"] = allocated(forecast, forecast.snapshot, accounts.allocation)
    return replace(forecast, tables=tables)


def unused_accounts(accounts: Accounts | None, forecast: Forecast, year_end: int) -> list[str]:
    """Warnings for what the section asks for, and these data cannot give."""
    if accounts and "total_paid" not in forecast.flows:
        return ["[accounts] has no effect: there is no reserve of payments to book."]
    rows = accounts.booked.values if accounts and accounts.booked else ()
    first, is_end = accident_years(forecast.origins, year_end)[0], Periods("year", year_end).is_end
    idle = sum(not (is_end(day) and first <= year <= day.year) for day, _, year, _ in rows)
    text = (
        f"[accounts] booked: {idle:,} of its rows are not used. They are of a date that is no year "
        "end, or of an accident year that the data do not have by then."
    )
    return [text] * bool(idle)


def cash_flows_by_basis(forecast: Forecast) -> dict[str, tuple[Floats, Floats]]:
    """The claims' and the handling's, which no treaty shares. Without treaties, gross alone."""
    gross = forecast.flows["total_paid"].expected
    expenses = forecast.offered.get(HANDLING, 0 * gross)
    if forecast.ceded is None:
        return {"gross": (gross, expenses)}
    ceded = forecast.ceded.expected
    return {
        "gross": (gross, expenses),
        "ceded": (ceded, 0 * gross),
        "net": (gross - ceded, expenses),
    }
