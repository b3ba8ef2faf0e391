from datetime import date

import numpy as np
import pytest

from reserving_lib import HierarchicalGBM, InputError, OccurrenceDevelopment
from tests.models.development.test_development_models import yearly

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")


def test_tuning_finds_the_depth_that_an_interaction_needs_and_never_serves_an_earlier_date():
    rng = np.random.default_rng(0)
    a, b = rng.choice(["x", "y"], (2, 800))
    sizes = rng.gamma(8, np.where(a == b, 10, 50))
    rows = [(c, 2010 + c % 4, 1000.0, None, "open") for c in range(800)]
    rows += [(c, 2011 + c % 4, size, None, "closed") for c, size in enumerate(sizes)]
    book = yearly(rows, features=["a", "b"], a=a, b=b)
    options = {"max_depth": 1, "max_rounds": 15, "counts": None}

    fit = HierarchicalGBM(tune=4, **options).fit(book.snapshot("2013-12-31"))
    trials, values = fit.trials(), fit.chosen_options()
    assert len(trials) == 4 and values["max_depth"] > 1
    assert values == trials.loc[trials["loss"].idxmin()].drop("loss").to_dict()

    reuse = HierarchicalGBM(tuned={"on": date(2013, 12, 31), "values": values}, **options)
    assert reuse.fit(book.snapshot("2013-12-31")).chosen_options() == values
    assert reuse.fit(book.snapshot("2012-12-31")).chosen_options()["max_depth"] == 1


def test_a_glm_has_nothing_to_tune():
    with pytest.raises(InputError, match='set learner = "boosted"'):
        OccurrenceDevelopment(tune=5)
