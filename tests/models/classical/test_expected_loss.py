import warnings

import numpy as np
import pandas as pd
import pytest

from reserving_lib import BornhuetterFerguson, CapeCod, Skip
from tests.models.triangle_inputs import by_origin, from_triangle

ROWS = [[100, 150, 180, 189], [110, 176, 200], [120, 170], [130]]
PREMIUM = [250.0, 280.0, 270.0, 330.0]


@pytest.fixture(scope="module")
def snapshot():
    return from_triangle(ROWS, PREMIUM)


@pytest.mark.parametrize(
    ("ours", "theirs", "options"),
    [
        (BornhuetterFerguson(expected_loss_ratio=0.7), "BornhuetterFerguson", {"apriori": 0.7}),
        (CapeCod(), "CapeCod", {}),
        (CapeCod(trend=0.05, decay=0.7), "CapeCod", {"trend": 0.05, "decay": 0.7}),
    ],
)
def test_reserves_agree_with_chainladder_python(snapshot, ours, theirs, options):
    cells = [
        (f"{2000 + i}-01-01", f"{2000 + i + j}-12-31", paid, PREMIUM[i])
        for i, row in enumerate(ROWS)
        for j, paid in enumerate(row)
    ]
    with warnings.catch_warnings(action="ignore"):
        chainladder = pytest.importorskip("chainladder")
        table = pd.DataFrame(cells, columns=["origin", "valuation", "paid", "premium"])
        both = chainladder.Triangle(
            table, "origin", "valuation", ["paid", "premium"], cumulative=True
        )
        model = getattr(chainladder, theirs)(**options)
        model.fit(both["paid"], sample_weight=both["premium"].latest_diagonal)
        reserves = np.nan_to_num(model.ibnr_.values.ravel())
    # chainladder-python trends by days ÷ 365.25, and we by whole periods.
    tolerance = 1e-4 if "trend" in options else 1e-9
    assert by_origin(ours.fit(snapshot).forecast(10)) == pytest.approx(reserves, rel=tolerance)


def test_the_incurred_basis_adds_the_unreported_share_to_the_case_reserves():
    snapshot = from_triangle([[50, 100], [60]], [200.0, 200.0], case=[[50, 25], [40]])
    model = BornhuetterFerguson(expected_loss_ratio=0.5, basis="incurred")
    assert by_origin(model.fit(snapshot).forecast(10)) == pytest.approx([25, 40 + 100 * 0.2])


def test_an_origin_with_nothing_paid_is_still_reserved():
    snapshot = from_triangle([[50, 100], [0]], [200.0, 300.0])
    assert by_origin(CapeCod().fit(snapshot).forecast(10)) == pytest.approx([0, 150 * 100 / 350])


def test_what_is_missing_is_named(snapshot):
    with pytest.raises(Skip, match="expected_loss_ratio"):
        BornhuetterFerguson().fit(snapshot)
    with pytest.raises(Skip, match="segment"):
        BornhuetterFerguson(expected_loss_ratio={"motor": 0.7}).fit(snapshot)
    with pytest.raises(Skip, match="exposure or premium"):
        CapeCod().fit(from_triangle(ROWS))
    with pytest.raises(Skip, match="2003-12-31"):
        CapeCod().fit(from_triangle(ROWS, [*PREMIUM[:3], np.nan]))


def test_an_old_origin_without_premium_keeps_the_chain_ladder_with_a_warning():
    forecast = CapeCod().fit(from_triangle(ROWS, [np.nan, np.nan, *PREMIUM[2:]])).forecast(10)
    assert by_origin(forecast)[1] == pytest.approx(10)
    assert any("chain ladder" in warning for warning in forecast.warnings)
