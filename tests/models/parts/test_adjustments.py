from datetime import date

import numpy as np
import pytest

from reserving_lib import ChainLadder, CollectiveGLM
from reserving_lib.domain.assumptions import Judgement
from reserving_lib.models.parts.adjustments import with_judgement
from reserving_lib.tails.apply import with_tail


@pytest.fixture(scope="module")
def young(portfolio):
    return portfolio.snapshot("2020-06-30")


def test_a_stated_tail_multiplies_the_ultimate_and_the_parts_still_add_up(young):
    plain = CollectiveGLM().fit(young).forecast(50)
    tailed = with_tail(plain, young, 1.1, None)

    np.testing.assert_allclose(tailed.ultimates()["ultimate"], 1.1 * plain.ultimates()["ultimate"])
    assert tailed.total("rbns_paid") + tailed.total("ibnr_paid") == pytest.approx(
        tailed.total("total_paid")
    )
    np.testing.assert_allclose(tailed.ultimates()["tail"], 0.1 * plain.ultimates()["ultimate"])
    assert tailed.forecasts()["calendar_period"].notna().all()


def test_a_model_s_own_tail_is_not_doubled(young):
    own = ChainLadder(tail=1.2).fit(young).forecast(50)
    assert with_tail(own, young, 1.1, None).total("total_paid") == own.total("total_paid")


def test_a_missing_tail_on_unfinished_development_is_a_warning(young):
    forecast = with_tail(ChainLadder().fit(young).forecast(50), young, None, None)
    assert any("Payments are still developing" in warning for warning in forecast.warnings)


def test_judgement_scales_and_inflates_payments_from_its_date_on(young):
    plain = ChainLadder().fit(young).forecast(50)
    judgement = Judgement(scale=1.1, future_inflation=0.1, reason="new law")
    judged = with_judgement(plain, judgement)
    before, after = (f.flows["total_paid"].expected.sum(axis=(0, 1))[:4] for f in (plain, judged))

    np.testing.assert_allclose(after / before, 1.1 * 1.1 ** (np.arange(4) / 4 + 1 / 8), rtol=1e-3)
    assert judged.total("ibnr_count") == plain.total("ibnr_count")
    assert "new law" in judged.notes[-1]
    assert with_judgement(plain, Judgement(scale=2, since=date(2020, 9, 30))) is plain
