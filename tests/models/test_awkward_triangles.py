"""Every method on triangles and cubes copes with what real triangles hold."""

from functools import cache

import numpy as np
import pytest

from reserving_lib import Skip
from reserving_lib.models import registry
from tests.models.triangle_inputs import from_cube, from_triangle

MODELS = [
    ("chain_ladder", {}),
    ("chain_ladder", {"errors": "odp", "tail": "fitted"}),
    ("bornhuetter_ferguson", {"expected_loss_ratio": 0.7}),
    ("cape_cod", {}),
    ("double_chain_ladder", {}),
    ("collective_glm", {}),
    ("collective_glm", {"smooth": False}),
    ("collective_glm", {"formulation": 1}),
    ("collective_glm", {"formulation": 3}),
    ("collective_gbm", {}),
    ("collective_nn", {}),
]
TRIANGLES = {
    "recoveries": [[100, 80, 90, 70], [50, -20, 10], [60, 90], [-5]],
    "full recovery": [[100, 0, 0], [50, 70], [60]],
    "zero then non-zero": [[0, 0, 90, 100], [0, 40, 50], [0, 30], [20]],
    "empty late column": [[100, 150, 150, 150], [90, 140, 140], [80, 130], [70]],
    "two periods": [[100, 150], [120]],
}


@cache
def snapshot(case):
    if case == "empty origins":
        paid = {(0, 0, 0): 100, (0, 0, 1): 40, (0, 1, 2): 10, (2, 0, 0): 90, (2, 0, 1): 50}
        return from_cube({(0, 0): 3, (0, 1): 1, (2, 0): 4}, paid, [200.0] * 4)
    return from_triangle(TRIANGLES[case], [200.0] * len(TRIANGLES[case]))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", [*TRIANGLES, "empty origins"])
@pytest.mark.parametrize(("name", "options"), MODELS)
def test_the_figures_are_finite_and_of_the_datas_size_or_a_cause_is_named(name, options, case):
    model = registry.create(name, options)
    if case == "zero then non-zero" and options == {"smooth": False}:
        with pytest.raises(Skip, match="zeros followed by amounts"):
            model.fit(snapshot(case))
        return
    forecast = model.fit(snapshot(case)).forecast(draws=20)
    assert np.isfinite(forecast.reserves().select_dtypes(float)).all(axis=None)
    assert np.isfinite(forecast.uncertainty()[["process_sd", "estimation_sd"]]).all(axis=None)
    assert abs(forecast.total("total_paid")) < 2000


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_a_single_period_is_skipped_with_the_cause(name, options):
    with pytest.raises(Skip, match="no development"):
        registry.create(name, options).fit(from_triangle([[100]], [200.0]))
