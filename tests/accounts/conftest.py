from datetime import date

import numpy as np
import pytest

from reserving_lib.accounts.liabilities import with_liabilities
from reserving_lib.accounts.roll_forward import Booked
from reserving_lib.domain.accounts import Accounts
from reserving_lib.domain.assumptions import Report
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import Periods


@pytest.fixture(scope="session")
def forecast():
    """Yearly from 2020. `due` is (segments, origins, years ahead and one for the undated)."""

    def build(paid, due, cv=0.0, **more):
        paid, due, periods = np.array(paid, float), np.array(due, float), Periods("year")
        noise = np.random.default_rng(0).normal(1, cv, (2000, *due.shape[:2], 1))
        return Forecast(
            date(2019 + paid.shape[1], 12, 31),
            periods,
            tuple("abc"[: len(paid)]),
            periods.last_day(periods.index("2020-01-01") + np.arange(paid.shape[1])),
            {"paid": paid},
            {"total_paid": Flows.from_draws(due, [due * (noise - noise.mean(axis=0) + 1)])},
            **more,
        )

    return build


@pytest.fixture(scope="session")
def booked():
    def build(forecast, rate=0.0, **accounts):
        rates = [Report(discount_rate=rate)] * len(forecast.segments)
        forecast = with_liabilities(forecast, rates, Accounts(**accounts), 12)
        by_name = dict(zip(forecast.segments, rates, strict=True))
        return Booked(forecast, forecast.tables["liabilities"], by_name)

    return build
