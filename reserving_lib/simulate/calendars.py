"""The four scenarios of Crevecoeur (2020), section 2.3.5, on Dutch holidays."""

from datetime import date
from functools import cache

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.periods import as_days
from reserving_lib.models.calendar.holidays import (
    NATIONAL,
    UNOFFICIAL,
    USUAL_UNOFFICIAL,
    holiday_kinds,
)
from reserving_lib.simulate.scenario import Scenario

START, END, ONLINE = date(1998, 1, 1), date(2004, 12, 31), date(2003, 1, 1)
# The multiplier of a Saturday or unofficial holiday, and of a Sunday or national holiday.
QUIET, QUIET_ONLINE = (0.2, 0.01), (0.5, 0.2)
_YEARS_OF_REPORTS = 30


@cache
def exposures(online: bool) -> Floats:
    """The reporting exposure of each day from `START`."""
    days = as_days(START) + np.arange(365 * _YEARS_OF_REPORTS)
    holiday, weekday = (
        holiday_kinds(days, "NL", None, (), USUAL_UNOFFICIAL),
        (days.astype(int) + 3) % 7,
    )
    half, closed = np.where(online & (days >= as_days(ONLINE))[:, None], QUIET_ONLINE, QUIET).T
    halves = (weekday == 5).astype(int) + (holiday == UNOFFICIAL)
    return 0.1 * half**halves * closed ** ((weekday == 6).astype(int) + (holiday == NATIONAL))


def generate(name: str, rng: np.random.Generator, size: float, end: date = END) -> Scenario:
    rate = np.full((end - START).days + 1, 2.0 if name == "low-frequency" else 100.0)
    if name == "volatile":
        stormy = False
        for day, chance in enumerate(rng.random(len(rate))):
            rate[day] *= 4 if stormy else 1
            stormy = chance < (0.4 if stormy else 0.1)
    accident = np.repeat(np.arange(len(rate)), rng.poisson(size * rate))
    met = np.cumsum(np.append(0.0, exposures(name == "online-reporting")))
    report = np.searchsorted(met, met[accident] + rng.lognormal(size=len(accident))) - 1
    claims = pd.DataFrame(
        {"accident_date": as_days(START) + accident, "report_date": as_days(START) + report}
    )
    options = {"country": "NL", "unofficial_holidays": list(USUAL_UNOFFICIAL)}
    settings = {
        "data": {"start": START, "extracted": date(end.year + 3, 12, 31)},
        "valuation": {"grain": "quarter", "lag_days": 5},
        "models": {
            "time_change": options | ({"breaks": [ONLINE]} if name == "online-reporting" else {})
        },
    }
    return Scenario({"claims": claims}, settings, {"rate": size * rate})
