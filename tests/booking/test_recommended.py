import numpy as np
import pytest

from reserving_lib import InputError, Recommended, Recommender


@pytest.fixture
def history(forecast_of, actuals_of):
    """Recommendations for 2011 on: the chain ladder always says 100 and Cape Cod 130."""

    def run(outcomes, options=None, amounts=(100, 130)):
        recommender, blends = Recommender(options), []
        for year, outcome in enumerate(outcomes, start=2011):
            forecasts = {
                name: forecast_of(year, [amount] * len(outcome), seed=amount)
                for name, amount in zip(("chain_ladder", "cape_cod"), amounts, strict=True)
            }
            blends.append(recommender.recommend(forecasts, actuals_of(year, outcome)))
        return blends

    return run


def weight(blend, model="chain_ladder", segment="a"):
    return blend.table("weights").set_index(["model", "segment"]).loc[(model, segment), "weight"]


def sd(blend, segment="a"):
    return (
        blend.reserves()
        .query("measure == 'total_paid' and horizon == 'ultimate'")
        .set_index("segment")["sd"][segment]
    )


def test_weights_start_equal_and_move_to_the_better_model_as_evidence_grows(history):
    blends = history([[102]] * 7)
    weights = [weight(blend) for blend in blends]

    assert weights[0] == 0.5 and weights == sorted(weights) and weights[-1] > 0.9
    assert blends[1].total("total_paid") == pytest.approx(100 * weights[1] + 130 * (1 - weights[1]))
    assert any("too few backtests" in w for w in blends[0].warnings) and not blends[-1].warnings


def test_what_came_after_a_date_does_not_touch_its_recommendation(history):
    one, other = history([[102], [100]])[-1], history([[102], [500]])[-1]
    np.testing.assert_array_equal(
        one.flows["total_paid"].by_period, other.flows["total_paid"].by_period
    )


def test_each_segment_favours_its_own_better_model_and_the_segments_add_up(history):
    blend = history([[100, 130]] * 5)[-1]
    means = blend.reserves().query("horizon == 'ultimate'").set_index("segment")["mean"]

    assert weight(blend, segment="a") > 0.5 > weight(blend, segment="b")
    assert means["(all)"] == pytest.approx(means["a"] + means["b"])


def test_the_range_holds_the_models_disagreement(history):
    assert sd(history([[115]])[0]) > 15


def test_past_errors_widen_the_range(history):
    calm, rough = (
        history([[100 + miss * (-1) ** n] for n in range(6)], amounts=(100, 101))[-1]
        for miss in (1, 20)
    )
    assert sd(calm) < sd(rough) / 2
    assert sd(rough) == pytest.approx(20, rel=0.35)


def test_segments_that_missed_together_widen_the_total(history):
    together, apart = (
        history(
            [[100 + 20 * (-1) ** n, 100 + sign * 20 * (-1) ** n] for n in range(6)],
            amounts=(100, 101),
        )[-1]
        for sign in (1, -1)
    )
    assert sd(together, "(all)") > 1.2 * sd(apart, "(all)")


def test_a_pin_needs_a_reason_which_is_recorded(history):
    with pytest.raises(InputError, match="reason"):
        Recommended(model="cape_cod")
    blend = history([[100]] * 3, Recommended(model="cape_cod", reason="new book"))[-1]
    assert blend.total("total_paid") == pytest.approx(130)
    assert "new book" in blend.notes[0]


def test_the_blend_has_one_tail_and_the_split_of_the_models_that_give_one(forecast_of, actuals_of):
    forecasts = {
        "short": forecast_of(2012, [100]),
        "long": forecast_of(2012, [140], tail=10, ibnr_share=0.25),
    }
    blend = Recommender().recommend(forecasts, actuals_of(2012, [0]))
    total, rbns, ibnr = (blend.flows[m] for m in ("total_paid", "rbns_paid", "ibnr_paid"))

    assert blend.total("total_paid") == pytest.approx(120 + 10)
    assert blend.total("ibnr_paid") == pytest.approx(0.25 * 130)
    np.testing.assert_allclose(rbns.expected + ibnr.expected, total.expected)
    np.testing.assert_allclose(rbns.by_period + ibnr.by_period, total.by_period)
