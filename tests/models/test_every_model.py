"""What must hold for every registered model."""

import gc
import json
import weakref
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from reserving_lib import Portfolio, Skip
from reserving_lib.domain.serialise import to_json
from reserving_lib.models import registry
from reserving_lib.simulate import simulate
from reserving_lib.warehouse.results import result_tables
from reserving_lib.warehouse.schemas import to_arrow

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

DAY = date(2021, 12, 31)
OPTIONS = {
    "bornhuetter_ferguson": {"expected_loss_ratio": 0.7},
    "collective_gbm": {"refits": 3, "splits": 1, "max_rounds": 40},
    "collective_nn": {"refits": 3, "max_epochs": 100},
    "hierarchical_gbm": {"max_depth": 2},
    "delay_net": {"restarts": 2},
    "frequency_net": {"restarts": 2},
}


@pytest.fixture(scope="module")
def snapshots():
    """From the whole input, and from the input both cut and shuffled."""
    scenario = simulate("demo", seed=2, size=0.15)
    claims = scenario.tables["claims"]
    # A level and a segment that exist only after the evaluation date must not leak.
    later = claims["report_date"] > pd.Timestamp(DAY)
    claims.loc[later & (claims.index % 7 == 0), "claim_type"] = "cyber"
    claims.loc[later & (claims.index % 11 == 0), "line"] = "aviation"
    cut = scenario.as_extracted(DAY).tables
    shuffled = {kind: table.sample(frac=1, random_state=0) for kind, table in cut.items()}
    return (
        Portfolio(**scenario.tables, settings=scenario.settings).snapshot(DAY),
        Portfolio(**shuffled, settings=scenario.settings, extracted=DAY).snapshot(DAY),
    )


@pytest.mark.parametrize("name", registry.MODELS)
def test_cutting_and_shuffling_the_input_leaves_the_forecast_unchanged(name, snapshots):
    model = registry.create(name, OPTIONS.get(name))
    fits = [model.fit(snapshot, seed=3) for snapshot in snapshots]
    whole, changed = (fit.forecast(draws=40) for fit in fits)

    assert whole.flows and whole.flows.keys() == changed.flows.keys()
    for measure, flow in whole.flows.items():
        np.testing.assert_array_equal(flow.expected, changed.flows[measure].expected)
        np.testing.assert_array_equal(flow.by_period, changed.flows[measure].by_period)
        assert flow.by_period.sum(axis=(1, 2)).std() > 0
    for table, frame in (result_tables(whole) | {"forecasts": whole.forecasts()}).items():
        assert frame.empty or len(to_arrow(table, frame)) == len(frame)
    for table in whole.tables:
        pd.testing.assert_frame_equal(whole.table(table), changed.table(table))
    assert json.loads(to_json(fits[0].state())) == json.loads(to_json(fits[1].state()))
    if {"rbns_paid", "ibnr_paid"} <= whole.flows.keys():
        parts = whole.total("rbns_paid") + whole.total("ibnr_paid")
        assert whole.total("total_paid") == pytest.approx(parts)


def tiny(snapshots):
    early = snapshots[0].at(date(2019, 6, 30))
    return early.select(np.arange(len(early.claims)) % 6 == 0)


@pytest.mark.parametrize("name", registry.MODELS)
def test_a_tiny_portfolio_gives_a_finite_forecast_or_a_reason(name, snapshots):
    try:
        forecast = registry.create(name, OPTIONS.get(name)).fit(tiny(snapshots)).forecast(draws=20)
    except Skip as skip:
        assert str(skip)
    else:
        assert np.isfinite(forecast.reserves()[["mean", "sd", "q995"]].to_numpy()).all()


@pytest.mark.parametrize("name", [n for n in registry.MODELS if registry.model_class(n).quick])
def test_a_default_model_lets_go_of_its_snapshot(name, snapshots):
    """A run seldom collects garbage, so a circle would keep every date's claims in memory."""

    def is_freed():
        snapshot = replace(snapshots[0])
        kept = weakref.ref(snapshot)
        registry.create(name, OPTIONS.get(name)).fit(snapshot).forecast(2)
        del snapshot
        return kept() is None

    gc.disable()
    try:
        assert is_freed() or is_freed()  # compiling a kernel keeps its caller's frame
    finally:
        gc.enable()
