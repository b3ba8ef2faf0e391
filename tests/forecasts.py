"""Fixtures for bare forecasts and what came after them."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import Periods


@pytest.fixture
def forecast_of():
    """A yearly forecast in which the last origin pays `amounts`, one a segment, next year."""

    def build(year, amounts, sd=1.0, tail=0.0, ibnr_share=None, model="m", seed=0):
        origins, rng = year - 2009, np.random.default_rng([year, seed])
        expected = np.zeros((len(amounts), origins, 3))
        expected[:, -1, 0], expected[:, 0, -1] = amounts, tail
        noise = rng.normal(0, sd, (2000, len(amounts)))
        draws = np.tile(expected, (2000, 1, 1, 1))
        draws[:, :, -1, 0] += noise - noise.mean(axis=0)
        flows = {"total_paid": Flows.from_draws(expected, [draws], runs_off=tail > 0)}
        if ibnr_share is not None:
            for measure, share in (("ibnr_paid", ibnr_share), ("rbns_paid", 1 - ibnr_share)):
                flows[measure] = flows["total_paid"].moved_to(expected * share)
        known = np.full((len(amounts), origins), 100.0)
        periods = Periods("year")
        return Forecast(
            date(year, 12, 31),
            periods,
            tuple("abc"[: len(amounts)]),
            periods.last_day(periods.index("2010-01-01") + np.arange(origins)),
            {"reported_count": known, "paid": known},
            flows,
            model=model,
        )

    return build


@pytest.fixture
def actuals_of():
    def build(year, amounts, observed=2):
        cells = {"segment": list("abc"[: len(amounts)]), "origin": year - 2010, "periods": 1}
        table = pd.DataFrame(cells | {"measure": "rbns_paid", "amount": amounts})
        return Actuals(date(year, 12, 31), table, observed)

    return build
