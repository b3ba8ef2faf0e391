"""A boosted model that stops at no trees says so, and is its GLM in every draw."""

import numpy as np
import pytest

from reserving_lib import (
    CollectiveGBM,
    CollectiveGLM,
    DelayNet,
    HazardXGB,
    HierarchicalGBM,
    HierarchicalGLM,
    OccurrenceEM,
)
from reserving_lib.domain.notices import Notice
from reserving_lib.learning.boosting import Trees


def says_so(forecast):
    return "no_trees" in [Notice.of(each).code for each in forecast.warnings]


@pytest.mark.parametrize(
    ("boosted", "plain"),
    [
        (CollectiveGBM(max_rounds=0), CollectiveGLM()),
        (HierarchicalGBM(paths=4, max_depth=1), HierarchicalGLM(paths=4)),
        (OccurrenceEM(learner="boosted"), OccurrenceEM()),
    ],
    ids=lambda model: model.name,
)
def test_it_has_the_figures_and_the_range_of_its_glm(boosted, plain, portfolio, monkeypatch):
    for module in ("development.learners", "occurrence.em"):
        monkeypatch.setattr(f"reserving_lib.models.{module}.boost", lambda *_: Trees(None, 0, (0,)))
    snapshot = portfolio.snapshot("2020-12-31")
    own, glm = (model.fit(snapshot).forecast(80) for model in (boosted, plain))
    assert says_so(own) and not says_so(glm)
    for measure, flow in glm.flows.items():
        np.testing.assert_allclose(own.flows[measure].by_period, flow.by_period)


def test_a_hazard_without_trees_says_so(portfolio):
    model = HazardXGB(min_split_loss=1e9)
    assert says_so(model.fit(portfolio.snapshot("2020-12-31")).forecast(2))


def test_a_delay_network_without_epochs_says_so(portfolio):
    law = {"atoms": 1, "components": 1, "threshold": 200, "bandwidth": 50}
    model = DelayNet(**law, restarts=1, epochs=1, learning_rate=1e-12, time=False)
    assert says_so(model.fit(portfolio.snapshot("2020-12-31")).forecast(2))
