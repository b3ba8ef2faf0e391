"""Processors differ in the last bit of a sum. No fit and no random draw may turn on it."""

import numpy as np

from reserving_lib import BerquistSherman
from reserving_lib.booking.draws import _noisy
from reserving_lib.models.development.tallies import Margins
from reserving_lib.models.development.terms import place_knots


def test_values_that_only_rounding_sets_apart_get_one_knot():
    values = np.append(np.full(90, -3.0), np.linspace(-2, 4, 40))
    rounded = values + np.resize([0.0, 4e-16, -4e-16], len(values))
    np.testing.assert_allclose(place_knots(rounded, 5), place_knots(values, 5), atol=1e-12)


def test_an_empty_draw_shares_its_total_among_the_origins_as_expected():
    def by_origin(rounding):
        origins = np.array([[[rounding, 0.0]], [[2.0, 6.0]]])
        periods = np.array([[[0.0, 0.0]], [[8.0, 0.0]]])
        margins = Margins(np.array([[[1.0, 0.0], [0.0, 3.0]]]), periods, origins)
        return margins.flows(margins, np.ones((2, 2))).by_origin[0, 0]

    np.testing.assert_allclose(by_origin(1e-16), [0.75, 2.25], rtol=1e-6)
    np.testing.assert_allclose(by_origin(0.0), [0.75, 2.25], rtol=1e-6)


def test_a_booked_cell_of_rounding_leaves_the_others_their_random_numbers():
    exact, rounded = (
        _noisy(np.array([first, 50.0, 70.0]), np.full(3, 9.0), 5, np.random.default_rng(0))
        for first in (0.0, 1e-15)
    )
    np.testing.assert_array_equal(rounded, exact)


def test_a_restated_triangle_does_not_move_by_rounding_alone(portfolio):
    (restated,) = BerquistSherman().triangles(portfolio.snapshot()).values()
    steps = np.abs(restated.incremental)
    assert (steps == 0).any() and not ((steps > 0) & (steps < 1e-7)).any()
