import numpy as np
import pandas as pd
import pytest

from reserving_lib import InputError, Portfolio
from reserving_lib.simulate import BOOKS, SCENARIOS, hazards, simulate

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")


@pytest.mark.parametrize("name", [n for n in SCENARIOS if n not in BOOKS] + ["calm"])
def test_a_scenario_repeats_and_its_files_load_without_rejects(name, tmp_path):
    scenario = simulate(name, seed=4, size=0.02)
    pd.testing.assert_frame_equal(
        scenario.tables["claims"], simulate(name, 4, 0.02).tables["claims"]
    )
    portfolio = Portfolio(settings=scenario.write(tmp_path))
    assert portfolio.rejects.empty
    assert 0 < len(portfolio.snapshot().claims) <= len(scenario.tables["claims"])


def test_every_changing_book_repeats_and_loads_without_rejects():
    """They are written alike, so they are read together, as segments."""
    books = {name: simulate(name, seed=4, size=0.02).tables for name in BOOKS}
    for name, tables in books.items():
        pd.testing.assert_frame_equal(tables["claims"], simulate(name, 4, 0.02).tables["claims"])
    claims, payments = (
        pd.concat(
            own[kind].assign(claim_id=f"{name} " + own[kind]["claim_id"].astype(str), line=name)
            for name, own in books.items()
        )
        for kind in ("claims", "payments")
    )
    exposure = pd.concat(
        own["exposure"].assign(line=name) for name, own in books.items() if "exposure" in own
    )
    tables = (claims, payments.drop(columns="line"), None, exposure)
    portfolio = Portfolio(*tables, segment="line", extracted="2024-12-31")
    assert portfolio.rejects.empty
    assert {*portfolio.snapshot().segments} == {*BOOKS}


def test_alpha_has_the_size_and_the_delays_of_the_paper():
    claims = simulate("alpha", seed=4).tables["claims"]
    delay = (claims["report_date"] - claims["accident_date"]).dt.days
    assert len(claims) == pytest.approx(2 * 10 * hazards.DAYS, rel=0.02)
    for kind, beta in enumerate((1.15129, 1.95601)):
        share = np.exp(-np.sqrt(6) * np.exp(beta) * (200.5**-0.5 - 1440**-0.5))
        assert (delay[claims["claim_type"] == kind] <= 200).mean() == pytest.approx(
            share, abs=0.015
        )


def test_an_unknown_scenario_lists_the_known_ones():
    with pytest.raises(InputError, match=r"'alfa'.*alpha"):
        simulate("alfa")
