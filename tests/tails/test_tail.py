import numpy as np
import pytest

from reserving_lib.domain.assumptions import TailCurve
from reserving_lib.models import registry
from reserving_lib.tails.apply import with_tail
from reserving_lib.tails.curve import fit_curve
from tests.models.triangle_inputs import by_origin, given

CURVE = 1 + 0.8 * 0.6 ** np.arange(200)
INCURRED_METHODS = ["incurred_chain_ladder", "incurred_cape_cod", "case_reserve_projection"]


def tailed(name, snapshot, stated, **options):
    return with_tail(
        registry.create(name, options).fit(snapshot).forecast(400), snapshot, stated, None
    )


def triangle(shares):
    return [[1000 * share for share in shares[: len(shares) - i]] for i in range(len(shares))]


@pytest.fixture(scope="module")
def with_case():
    """Payments have all but stopped, and a fifth of the ultimate still stands as case reserves."""
    return given(
        paid=triangle([0.5, 0.75, 0.79, 0.8]), incurred=triangle([0.9, 1, 1, 1]), premium=[1500] * 4
    )


def test_a_curve_continues_an_exponential_decay():
    assert fit_curve(CURVE[:6], TailCurve()).factor == pytest.approx(np.prod(CURVE[6:]))


@pytest.mark.parametrize("size", [4, 6, 9])
@pytest.mark.parametrize("last", [0.98, 1.0, 1.000001, 1.9, 10.0])
def test_one_odd_last_factor_barely_moves_it(size, last):
    fitted = fit_curve(np.append(CURVE[: size - 1], last), TailCurve())
    assert fitted.factor - 1 == pytest.approx(np.prod(CURVE[size:]) - 1, rel=0.01)


def test_finished_development_has_no_tail_and_no_warning():
    fitted = fit_curve(np.array([1.5, 1.1, 1.0, 1.0]), TailCurve())
    assert (fitted.factor, fitted.notes) == (1, [])


@pytest.mark.parametrize(
    "shares",
    [[0.1, 0.11, 0.121, 0.134], [0.1, 0.1, 1.0], [0.1, 1.0], [0.1, 0.12, 0.144, 0.1728, 0.17281]],
)
def test_a_fit_that_fails_says_so(shares):
    forecast = tailed("chain_ladder", given(paid=triangle(shares)), "fitted")
    assert any("no tail curve can be fitted" in warning for warning in forecast.warnings)


def test_a_tail_has_dates_past_each_edge_and_a_variance():
    snapshot = given(paid=triangle(np.cumprod([0.2, *CURVE[:4]])))
    forecast = tailed("chain_ladder", snapshot, "fitted")
    oldest = forecast.forecasts().query("accident_period < '2001-01-01'")

    truth = snapshot.to_date("paid")[0, 0] * np.diff(np.cumprod([1, *CURVE[4:7]]))
    assert oldest["expected"][:3].tolist() == pytest.approx(truth, rel=0.1)
    assert str(oldest["calendar_period"].iloc[0].date()) == "2005-12-31"
    flow = forecast.flows["total_paid"]
    assert flow.by_origin[:, 0, 0].std() > 0.25 * oldest["expected"].sum()
    assert flow.by_origin.sum(axis=2) == pytest.approx(flow.by_period.sum(axis=2))
    assert forecast.ultimates()["reserve_sd"][0] > 0


@pytest.mark.parametrize("name", ["chain_ladder", *INCURRED_METHODS])
def test_a_fitted_tail_holds_the_case_reserves_at_the_edge(with_case, name):
    assert tailed(name, with_case, "fitted").ultimates()["tail"].tolist() == pytest.approx(
        [200] * 4, rel=0.1
    )


@pytest.mark.parametrize("name", INCURRED_METHODS)
def test_a_tail_of_1_means_that_nothing_is_paid_past_the_edge(with_case, name):
    assert by_origin(tailed(name, with_case, None)) == pytest.approx([200, 210, 250, 500])
    assert by_origin(tailed(name, with_case, 1.0)) == pytest.approx([0, 10, 50, 300])
    assert by_origin(tailed(name, with_case, 1.5)) == pytest.approx([400, 410, 450, 700])


@pytest.mark.parametrize("name", INCURRED_METHODS)
def test_a_model_s_own_tail_of_1_means_the_same(with_case, name):
    assert by_origin(tailed(name, with_case, 1.5, tail=1)) == pytest.approx([0, 10, 50, 300])
