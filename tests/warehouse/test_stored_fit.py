"""A fit scores claims that it has not seen, and its stored copy scores them alike."""

import numpy as np
import pandas as pd
import pytest

from reserving_lib import ChainLadder, HazardCox, InputError, OccurrenceDevelopment, Portfolio
from reserving_lib.domain.settings import Settings
from reserving_lib.runs.fits import fitted
from reserving_lib.warehouse.plain_data import NotPlain, decoded
from reserving_lib.warehouse.stored_fit import StoredFit

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")
DAY = "2021-12-31"
NET = {
    "restarts": 1,
    "epochs": 3,
    "atoms": 1,
    "threshold": 200,
    "bandwidth": 50,
    "features": ["claim_type", "age"],
}
MODELS = {
    "hazard_cox": {"strata": ["claim_type"]},
    "hazard_xgb": {"max_rounds": 5},
    "hazard_nn": {"max_epochs": 10},
    "delay_bdegp": {"atoms": 1, "components": 2, "threshold": 200, "bandwidth": 50},
    "delay_net": NET,
    "hierarchical_gbm": {"paths": 2, "max_depth": 2, "max_rounds": 3},
}


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    monkeypatch.setattr("reserving_lib.models.development.scorer._PATHS", 300)


@pytest.fixture(scope="module")
def later(demo):
    claims = demo.tables["claims"]
    return claims[claims["accident_date"].between("2022-01-01", "2022-02-15")]


def stored(portfolio, name, path, **changes):
    values = portfolio.settings.changed(valuation={"draws": 20}).model_dump()
    settings = Settings(**values | {"models": {name: MODELS.get(name, {})}} | changes)
    made = fitted(settings, name, portfolio.snapshot(DAY))
    path.write_bytes(made.stored_fit(settings).to_bytes())
    return [each.source for each in made.raws], StoredFit.load(path)


@pytest.mark.parametrize("name", MODELS)
def test_the_stored_fit_equals_the_live_one(name, portfolio, later, tmp_path):
    (live,), loaded = stored(portfolio, name, tmp_path / "fit.zip")
    delays = () if name == "hierarchical_gbm" else (0, 30)
    scored = loaded.predict(later[::-1], delays)[::-1]
    pd.testing.assert_frame_equal(scored, live.predict(later, delays), rtol=1e-5)
    assert np.isfinite(scored).all(axis=None) and scored.iloc[:, -1].nunique() > 1
    with np.load(tmp_path / "fit.zip", allow_pickle=False) as file:
        assert not any(file[key].dtype.hasobject for key in file)
    if name == "delay_net":
        network, seen = live.network, live.snapshot.claims.join(live.snapshot.features)[-1:]
        step = network.reports.grid.step(seen["accident_date"])
        own = network.delays.law(network.reports.of_claim[-1:], step, np.array([[30]]))
        assert loaded.predict(seen, [30])["reported_by_30"].item() == pytest.approx(
            own.item(), 1e-4
        )


def test_a_claim_s_delays_are_those_of_the_fit_s_survival_curve(portfolio):
    fit = HazardCox().fit(portfolio.snapshot(DAY))
    features, day = {"claim_type": "injury", "age": 40}, "2021-05-05"
    reported = 1 - fit.survival(features, day, "motor")["unreported"]
    claim = {"Accident date": day, "Line": "MOTOR", "claim_type": "Injury", "age": 40}
    found = fit.predict(pd.DataFrame([claim]), [0, 7, 100]).iloc[0]
    assert found.tolist() == pytest.approx([(reported >= 0.5).idxmax(), *reported[[0, 7, 100]]])


def test_monthly_dates_give_days():
    rng = np.random.default_rng(0)
    accident = pd.Timestamp("2018-01-01") + pd.to_timedelta(rng.integers(0, 1461, 8000), "D")
    dates = {
        "accident_date": accident,
        "report_date": accident + pd.to_timedelta(rng.exponential(100, 8000).round(), "D"),
    }
    claims = pd.DataFrame({name: each + pd.offsets.MonthEnd(0) for name, each in dates.items()})
    found = HazardCox().fit(Portfolio(claims).snapshot(DAY)).predict(claims[:200], [100]).mean()
    assert found.tolist() == pytest.approx([100 * np.log(2), 1 - np.exp(-1)], rel=0.06)


def test_the_ultimates_of_next_year_s_claims_are_near_what_they_came_to():
    rng, count = np.random.default_rng(0), 2400
    days = pd.Timestamp("2016-01-01") + pd.to_timedelta(rng.integers(0, 2557, count), "D")
    kind = rng.choice(["small", "large"], count)
    claims = pd.DataFrame(
        {"claim_id": range(count), "accident_date": days, "report_date": days, "kind": kind}
    )
    claims["settlement_date"] = days + pd.to_timedelta(rng.integers(30, 700, count), "D")
    cost = rng.gamma(3, np.where(kind == "large", 3000, 500))
    payments = pd.DataFrame(
        {"claim_id": range(count), "payment_date": claims["settlement_date"], "paid": cost}
    )
    book = Portfolio(claims, payments, features=["kind"], grain="year", extracted="2024-12-31")
    new = claims[days > DAY].drop(columns="settlement_date")[:200]
    found = OccurrenceDevelopment().fit(book.snapshot(DAY)).predict(new)
    assert found["expected"].groupby(new["kind"]).mean().tolist() == pytest.approx(
        [9000, 1500], rel=0.1
    )
    assert 0.84 < pd.Series(cost)[new.index].between(found["q05"], found["q95"]).mean() < 0.96


def test_a_segment_with_options_of_its_own_is_scored_by_its_own_fit(portfolio, later, tmp_path):
    own = {"motor": {"models": {"hazard_cox": {"half_life_years": 0.5}}}}
    (book, motor), loaded = stored(portfolio, "hazard_cox", tmp_path / "fit.zip", segments=own)
    scored, is_motor = loaded.predict(later, [30]), later["line"] == "motor"
    pd.testing.assert_frame_equal(scored[is_motor], motor.predict(later[is_motor], [30]))
    pd.testing.assert_frame_equal(scored[~is_motor], book.predict(later[~is_motor], [30]))


def test_a_fit_on_capped_claims_says_so(portfolio, later, tmp_path):
    capped = {"basis": [{"large_claims": 20_000}], "models": {"hierarchical_glm": {"paths": 2}}}
    loaded = stored(portfolio, "hierarchical_glm", tmp_path / "fit.zip", **capped)[1]
    with pytest.warns(UserWarning, match="the excess of large claims"):
        loaded.predict(later[:1])


def test_what_cannot_be_scored_is_named(portfolio, later):
    fit = HazardCox().fit(portfolio.snapshot(DAY))
    for claims, message in [
        (later.drop(columns="age"), "need a column 'age'"),
        (later.assign(age="old"), "age must be a number"),
        (later.assign(accident_date="03/04/2022"), "such as 2024-12-31"),
        (later.assign(accident_date="1999-01-01"), "where the fit's data begin"),
        (later.assign(segment="marine"), "no segment 'marine'"),
        (later.drop(columns="line"), "a column 'segment'"),
    ]:
        with pytest.raises(InputError, match=message):
            fit.predict(claims)
    with pytest.warns(UserWarning, match="no level 'cyber'"):
        fit.predict(later.assign(claim_type="cyber"))
    with pytest.raises(InputError, match="cannot score single claims"):
        ChainLadder().fit(fit.snapshot).predict(later)
    assert fit.predict(later[:0], [7]).columns.tolist() == ["median_delay", "reported_by_7"]


@pytest.mark.parametrize("path", ["fractions:Fraction", "reserving_lib.domain.grid:Grid"])
def test_only_the_library_s_own_classes_with_their_present_fields_are_read(path):
    with pytest.raises(NotPlain):
        decoded({"class": path, "fields": {"numerator": 1}}, {})


def test_on_underwriting_years_a_claim_is_scored_by_its_inception(demo, later):
    claims = demo.tables["claims"].query("'2020' <= accident_date <= '2021-12-31'")
    claims = claims[["claim_id", "accident_date", "report_date"]]
    claims = claims.assign(inception_date=claims["accident_date"] - pd.Timedelta(days=100))
    book = Portfolio(claims, grain="quarter", settings={"valuation": {"origins": "underwriting"}})
    fit = HazardCox().fit(book.snapshot(DAY))
    with pytest.raises(InputError, match="need a column 'inception_date'"):
        fit.predict(later)
    assert fit.predict(claims[["inception_date"]][:5])["median_delay"].between(100, 200).all()


def test_a_field_that_was_added_since_has_its_default():
    stored = {"class": "reserving_lib.learning.newton:Ridge", "fields": {"columns": 3}}
    assert decoded(stored, {}).weakest == 0.01
    with pytest.raises(NotPlain, match="other fields"):
        decoded(stored | {"fields": {"weakest": 1.0}}, {})
