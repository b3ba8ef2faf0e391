"""What is kept of simulated draws."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from reserving_lib import ChainLadder
from reserving_lib.warehouse.draws import pack, unpack
from reserving_lib.warehouse.forecast_file import as_stored, load_forecast, save_forecast

RNG = np.random.default_rng(0)
SHAPE = (1000, 3, 12)
KINDS = {
    "payments": RNG.gamma(4.0, 1e4, SHAPE) * 0.4 ** np.arange(12),
    "thin": RNG.gamma(0.05, 1e4, SHAPE),
    "mostly zero": RNG.lognormal(8, 2, SHAPE) * (RNG.random(SHAPE) < 0.03),
    "both signs": RNG.normal(0, 1e3, SHAPE),
    "a huge book": RNG.normal(1e12, 1e9, SHAPE),
}


@pytest.mark.parametrize("draws", KINDS.values(), ids=KINDS)
def test_sums_zeros_and_signs_stand(draws):
    back = unpack(pack(draws, 4))
    for cells in (slice(4), slice(None)):
        sums = draws[..., cells].sum(axis=2)
        np.testing.assert_allclose(
            back[..., cells].sum(axis=2), sums, atol=1e-8 * sums.std(), rtol=1e-14
        )
    assert back.min() >= 0 or draws.min() < 0
    assert (back[draws == 0] != 0).sum() <= 0.01 * (draws == 0).sum()


@pytest.mark.parametrize("kind", ["payments", "both signs", "a huge book"])
def test_a_quantile_moves_by_far_less_than_its_simulation_error(kind):
    draws, levels = KINDS[kind], [0.05, 0.5, 0.95]
    moved = np.quantile(unpack(pack(draws, 4)), levels, axis=0) - np.quantile(draws, levels, axis=0)
    # The standard error of the median of 1,000 normal draws is 0.04 standard deviations.
    assert (np.abs(moved) < 0.02 * draws.std(axis=0)).all()
    assert np.abs(moved / draws.std(axis=0)).mean() < 0.004


def test_counts_empty_cells_and_certain_amounts_come_back_as_they_were():
    counts = RNG.poisson(10.0 ** np.arange(-6, 6), SHAPE).astype(float)
    np.testing.assert_array_equal(unpack(pack(counts, 4)), counts)
    draws = KINDS["payments"] * (np.arange(12) < 8)
    draws[:, :, 2] = 1234.56
    back = unpack(pack(draws, 4))
    assert not back[:, :, 8:].any()
    np.testing.assert_allclose(back[:, :, 2], 1234.56, rtol=1e-6)


@given(
    arrays(float, array_shapes(min_dims=3, max_dims=3), elements=st.floats(-1e15, 1e15)),
    st.integers(0, 7),
)
def test_any_draws_keep_their_sums(draws, first):
    back, size = unpack(pack(draws, first)), np.abs(draws).max() + 1e-30
    np.testing.assert_allclose(back.sum(axis=2), draws.sum(axis=2), rtol=0, atol=1e-8 * size)
    np.testing.assert_allclose(back, draws, rtol=0, atol=0.03 * size)


def test_a_stored_forecast_keeps_its_reserves_in_a_quarter_of_the_space(portfolio, tmp_path):
    forecast = ChainLadder().fit(portfolio.snapshot("2021-12-31")).forecast()
    forecast = replace(forecast, ceded=forecast.flows["total_paid"])
    save_forecast(path := tmp_path / "forecast.npz", forecast)
    back, rounded = load_forecast(path), as_stored(forecast)

    numbers = [each.reserves().select_dtypes("number") for each in (back, forecast)]
    np.testing.assert_allclose(*numbers, rtol=1e-8)
    for measure, flow in forecast.flows.items():
        for each in (back, load_forecast(path, draws=False)):
            np.testing.assert_array_equal(each.flows[measure].expected, flow.expected)
        np.testing.assert_array_equal(
            back.flows[measure].by_origin, rounded.flows[measure].by_origin
        )
    np.testing.assert_array_equal(back.ceded.by_period, back.flows["total_paid"].by_period)
    flows = [*forecast.flows.values(), forecast.ceded]
    assert path.stat().st_size < sum(f.by_period.nbytes + f.by_origin.nbytes for f in flows) / 4


def test_draws_that_are_read_later_or_in_part_are_the_same(portfolio, tmp_path):
    forecast = ChainLadder().fit(portfolio.snapshot("2021-12-31")).forecast(50)
    save_forecast(path := tmp_path / "forecast.npz", forecast)
    whole, margin = load_forecast(path), load_forecast(path, draws="by_origin")

    for unread in (load_forecast(path, draws=False), as_stored(forecast)):
        for measure, flow in whole.flows.items():
            later, cut = unread.drawn(measure, 3), flow.with_horizon(3)
            assert unread.draw_count(measure) == 50
            np.testing.assert_array_equal(later.by_period, cut.by_period)
            np.testing.assert_array_equal(later.by_origin, cut.by_origin)
            np.testing.assert_array_equal(margin.flows[measure].by_origin, flow.by_origin)
