from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.collective_portfolios import simulate
from reserving_lib import (
    ChainLadder,
    CollectiveGBM,
    CollectiveGLM,
    CollectiveNN,
    InputError,
    Portfolio,
)
from reserving_lib.models.collective.cells import Bands, Experience, balanced_half
from reserving_lib.models.collective.design import Design
from reserving_lib.models.collective.paper_trees import PaperTrees
from reserving_lib.models.collective.rates import Rates
from reserving_lib.models.collective.regression import Regression
from reserving_lib.models.collective.reserves import Claims, Projection
from tests.models.triangle_inputs import by_origin, from_cube

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

SIZE = 5
COUNTS = {(i, j): n * (4 + i) for i in range(SIZE) for j, n in enumerate((20, 5, 1))}
CELLS = [(i, j, k) for i, j in COUNTS for k in range(SIZE - j)]
BRIEF = {"splits": 1, "members": 1}
BY_DELAY = np.array([50.0, 30, 12, 6, 2])


def cube(rate):
    """The snapshot of payments at `rate` a claim, and the true RBNS and IBNR."""
    paid = {(i, j, k): COUNTS[i, j] * rate(i, j, k) for i, j, k in CELLS}
    known = ({c: v for c, v in table.items() if sum(c) < SIZE} for table in (COUNTS, paid))
    rbns = sum(v for (i, j, k), v in paid.items() if i + j < SIZE <= i + j + k)
    return from_cube(*known), rbns, sum(v for (i, j, _), v in paid.items() if i + j >= SIZE)


@pytest.fixture(scope="module")
def noisy():
    rng = np.random.default_rng(1)
    return cube(lambda i, j, k: BY_DELAY[k] * rng.gamma(20, 1 / 20))[0]


@pytest.fixture(scope="module")
def quarterly():
    return Portfolio(*simulate("steady", 400, 6, seed=1)).snapshot("2005-12-31")


@pytest.mark.parametrize(
    ("options", "rate"),
    [
        ({"generalised": False}, lambda i, j, k: BY_DELAY[k]),
        ({"generalised": False}, lambda i, j, k: (50, 30, -8, 4, -1)[k]),
        (
            {"generalised": False, "calendar": "trend"},
            lambda i, j, k: BY_DELAY[k] * 1.1 ** (i + j + k),
        ),
        (
            {"generalised": False, "calendar": "report"},
            lambda i, j, k: BY_DELAY[k] * (1 + (i + j > 2)),
        ),
        ({}, lambda i, j, k: BY_DELAY[k] * (1 + i % 2) * (1 + j)),
        ({"formulation": 1}, lambda i, j, k: BY_DELAY[k] * (1 + i % 2)),
        ({"formulation": 3}, lambda i, j, k: BY_DELAY[k] * (1 + i % 2) * (1 + j)),
    ],
    ids=["CRM", "recoveries", "inflation", "report period", "GCRM", "Model 1", "Model 3"],
)
def test_each_glm_recovers_the_rbns_and_ibnr_of_its_own_structure(options, rate):
    snapshot, rbns, ibnr = cube(rate)
    forecast = CollectiveGLM(smooth=False, **options).fit(snapshot).forecast(2)
    assert forecast.total("rbns_paid") == pytest.approx(rbns, rel=1e-4)
    assert forecast.total("ibnr_paid") == pytest.approx(ibnr, rel=1e-3)


def test_the_generalised_crm_and_its_dispersion_agree_with_statsmodels(noisy):
    formula, api = (pytest.importorskip(f"statsmodels.{m}") for m in ("formula.api", "api"))
    cells = pd.DataFrame(CELLS, columns=list("ijk")).assign(n=[COUNTS[c[:2]] for c in CELLS])
    past = noisy.cube.set_axis(["segment", *"ijk", "paid", "_", "__"], axis=1).merge(cells)
    glm = formula.glm(
        "paid ~ C(i) + C(j) + C(k)", past, family=api.families.Poisson(), exposure=past["n"]
    ).fit()
    ahead = cells.query("i + j < 5 <= i + j + k")
    fit = CollectiveGLM(smooth=False).fit(noisy)
    rbns = glm.predict(ahead, exposure=ahead["n"]).sum()
    assert fit.forecast(2).total("rbns_paid") == pytest.approx(rbns, rel=1e-5)
    assert fit.metrics()["payments_dispersion"] == pytest.approx(
        glm.pearson_chi2 / glm.df_resid, rel=1e-4
    )


def test_the_analytic_process_variance_agrees_with_simulating_every_cell(noisy):
    fit = CollectiveGLM(smooth=False).fit(noisy)
    payments, rng, draws = fit.payments[0], np.random.default_rng(0), 40_000
    claims = replace(Claims.own(fit.claims[0], fit.experiences[0].volume, 2, rng), dispersion=1.5)
    flows = Projection(fit.experiences[0], payments, True).flows(claims, 2, 2, rng)
    phi, totals = payments.regression.dispersion, {"rbns_paid": 0, "ibnr_paid": 0}
    for (i, j), count in COUNTS.items():
        reported = i + j < SIZE
        drawn = np.full(draws, count) if reported else 1.5 * rng.poisson(count / 1.5, draws)
        for k in range(max(SIZE - i - j, 0), SIZE - j):
            paid = phi * rng.poisson(drawn * payments.expected[i, j, k] / phi)
            totals["rbns_paid" if reported else "ibnr_paid"] += paid
    totals["total_paid"] = sum(totals.values())
    for measure, simulated in totals.items():
        assert flows[measure].errors.process_sd[0] == pytest.approx(simulated.std(), rel=0.015)


def test_the_bootstrap_gives_the_crms_known_estimation_error(noisy):
    fit = CollectiveGLM(generalised=False, smooth=False, refits=4000).fit(noisy)
    flow, variance = fit.forecast(4000).flows["rbns_paid"], 0.0
    for k in range(1, SIZE):
        past = sum(n for (i, j), n in COUNTS.items() if i + j + k < SIZE)
        ahead = sum(n for (i, j), n in COUNTS.items() if i + j < SIZE <= i + j + k and j + k < SIZE)
        paid = noisy.cube.loc[noisy.cube["payment_delay"] == k, "paid"].sum()
        variance += fit.metrics()["payments_dispersion"] * paid * (ahead / past) ** 2
    assert flow.errors.estimation_sd[0] == pytest.approx(np.sqrt(variance), rel=0.04)
    both = np.hypot(flow.errors.process_sd[0], flow.errors.estimation_sd[0])
    assert flow.by_origin.sum(axis=(1, 2)).std() == pytest.approx(both, rel=0.04)


@pytest.fixture(scope="module")
def papers_lines(shared):
    """The paper's six lines, in which a cell without claims takes those of the line before."""
    folder = shared / "data" / "gabrielli_wuthrich"
    names = {"AY": "origin", "RepDel": "report_delay", "PayDel": "payment_delay"}
    counts = pd.read_csv(folder / "counts_by_lob_ay_repdel.csv").query("AY + RepDel <= 2005")
    paid = pd.read_csv(folder / "payments_by_lob_ay_repdel_paydel.csv")
    paid = paid.query("AY + RepDel + PayDel <= 2005").eval("AY = AY - 1994").rename(columns=names)
    reported, lines = np.zeros((12, 12)), []
    for line, rows in counts.query("n_claims > 0").groupby("LoB"):
        reported[rows["AY"] - 1994, rows["RepDel"]] = rows["n_claims"]
        lines.append(Experience(reported.copy(), paid[paid["LoB"] == line], 1, 0, 0, np.ones(12)))
    return lines


def regressions(model, experience):
    claims, payments = (model.cells(kind, experience, False) for kind in ("claims", "payments"))
    return (
        Regression.fit(claims, Design.of(claims, False, (0, 1))),
        Regression.fit(payments, model.payment_design(payments, False)),
    )


def rbns_and_ibnr(experience, nu, psi):
    rng = np.random.default_rng(0)
    unreported = Claims.own(nu, experience.volume, 2, rng)
    flows = Projection(experience, psi, True).flows(unreported, 2, 2, rng)
    return [flows[measure].expected.sum() / 1000 for measure in ("rbns_paid", "ibnr_paid")]


@pytest.mark.parametrize(
    ("generalised", "rbns", "ibnr"),
    [
        (False, (30619, 28080, 12119, 51959, 55390, 22586), (1867, 1821, 921, 3823, 4001, 1817)),
        (True, (36447, 33317, 14436, 63392, 65918, 27461), (1846, 1800, 1012, 3569, 3479, 1643)),
    ],
    ids=["CRM", "GCRM"],
)
def test_table_7_is_met_once_empty_cells_take_the_previous_lines_claims(
    papers_lines, generalised, rbns, ibnr
):
    for experience, *paper in zip(papers_lines, rbns, ibnr, strict=True):
        fitted = regressions(CollectiveGLM(generalised=generalised), experience)
        ours = rbns_and_ibnr(experience, *(Rates(each, each.log_rates) for each in fitted))
        assert ours == pytest.approx(paper, abs=1.5)


def test_the_papers_trees_meet_its_table_7_with_the_numbers_of_trees_in_its_table_3(papers_lines):
    model = CollectiveGBM(trees="paper")
    trees = zip((635, 383, 912, 310, 360, 467), (279, 200, 251, 171, 357, 206), strict=True)
    rbns, ibnr = (38054, 35601, 15551, 69482, 68934, 30495), (1643, 1652, 957, 3197, 2894, 1447)

    def stopped_at(regression, steps):
        class Stopped(PaperTrees):
            def stopping_point(self, *_):
                return steps

        learner, cells = Stopped(**vars(model.learner())), regression.cells
        return Rates.learnt(regression, learner, [(cells, cells)], 0)

    for experience, steps, *paper in zip(papers_lines, trees, rbns, ibnr, strict=True):
        ours = rbns_and_ibnr(experience, *map(stopped_at, regressions(model, experience), steps))
        assert ours == pytest.approx(paper, rel=0.005)


def test_the_papers_trees_stop_early_and_recover_a_plain_structure():
    with pytest.raises(InputError, match="max_depth"):
        CollectiveGBM(trees="paper", max_depth=3)
    steady = Portfolio(*simulate("steady", 3000, 6, seed=1), grain="year").snapshot("2005-12-31")
    fit = CollectiveGBM(trees="paper", splits=1, refits=8).fit(steady)
    ours, glm = (
        each.forecast(200).flows["total_paid"] for each in (fit, CollectiveGLM().fit(steady))
    )

    assert 0 < fit.metrics()["payments_steps"] < 5000
    assert ours.expected.sum() == pytest.approx(glm.expected.sum(), rel=0.06)
    assert ours.errors.estimation_sd[0] == pytest.approx(glm.errors.estimation_sd[0], rel=0.7)


def test_damping_fades_the_trees_term_year_by_year_and_leaves_the_past_alone():
    snapshot, *_ = cube(lambda i, j, k: BY_DELAY[k] * 1.3 ** (i * k))
    whole, damped = (CollectiveGBM(damping=d, **BRIEF).fit(snapshot).payments[0] for d in (1, 0.5))
    ahead = np.maximum(np.indices((SIZE,) * 3).sum(axis=0) - (SIZE - 1), 0).ravel()
    term = whole.log_rates - whole.regression.log_rates
    assert np.abs(term[ahead > 0]).max() > 0.05
    assert damped.log_rates - damped.regression.log_rates == pytest.approx(term * 0.5**ahead)


def test_held_out_diagonals_and_the_earlier_ones_make_up_the_data(quarterly):
    (experience,) = Experience.by_segment(quarterly, [np.ones(len(quarterly.origins))])
    whole, earlier = (
        CollectiveGLM().cells("payments", replace(experience, held_out=periods), False)
        for periods in (0, 4)
    )
    claims, payments = simulate("steady", 400, 6, seed=1)
    paid = payments[payments["payment_date"] < "2006"].merge(claims, on="claim_id")
    before = paid["payment_date"] < "2005"
    assert earlier.outcome.sum() == pytest.approx(paid.loc[before, "paid"].sum())
    later = paid.loc[~before & (paid["accident_date"] < "2005"), "paid"].sum()
    assert whole.since(earlier).outcome.sum() == pytest.approx(later, rel=0.01)


def test_smoothed_rates_are_drawn_as_widely_as_refits_would_spread_them(quarterly):
    regression, rng = (
        CollectiveGLM().fit(quarterly).payments[0].regression,
        np.random.default_rng(0),
    )
    refitted = regression.refit(regression.pseudo_counts(regression.log_rates, 150, rng), rng)
    latest = regression.cells.levels[0] == regression.cells.shape[0] - 1
    drawn, slow = (
        np.log(np.exp(each[:, latest & (regression.cells.levels[1] == 0)]).sum(axis=1)).std()
        for each in (regression.posterior(1000, rng), refitted)
    )
    assert drawn == pytest.approx(slow, rel=0.15)


def test_the_draws_have_the_mean_and_the_stated_errors_with_recoveries_and_late_reports():
    claims, payments = simulate("steady", 600, 5, seed=2)
    payments.loc[payments.index % 9 == 0, "paid"] *= -1
    snapshot = Portfolio(claims, payments).snapshot("2003-12-31", lag_days=10)
    for flow in CollectiveGLM(refits=1000).fit(snapshot).forecast(4000).flows.values():
        totals, errors = flow.by_origin.sum(axis=(1, 2)), flow.errors
        assert flow.by_period.sum(axis=(1, 2)) == pytest.approx(totals, rel=0.01)
        assert flow.by_period.mean(axis=0) == pytest.approx(
            flow.expected.sum(axis=1), abs=0.06 * totals.std()
        )
        both = np.hypot(errors.process_sd[0], errors.estimation_sd[0])
        assert totals.std() == pytest.approx(both, rel=0.05)


def test_ibnr_is_priced_on_the_named_models_counts():
    snapshot, *_ = cube(lambda i, j, k: (100, 0, 0, 0, 0)[k])
    options = {"factors": [{"measure": "ibnr_count", "development": 1, "factor": 2}]}
    model = CollectiveGLM(smooth=False, counts="chain_ladder", count_options=options)
    forecast = model.fit(snapshot).forecast(10)
    counts = by_origin(ChainLadder(**options).fit(snapshot).forecast(10), "ibnr_count")
    assert by_origin(forecast, "ibnr_count") == pytest.approx(counts)
    assert by_origin(forecast, "ibnr_paid") == pytest.approx(100 * counts, rel=1e-4)
    with pytest.raises(InputError, match="formulation 3"):
        CollectiveGLM(formulation=3, counts="chain_ladder")


def test_a_window_hides_earlier_payments_from_the_fit():
    snapshot, *_ = cube(lambda i, j, k: BY_DELAY[k] * (1 if i + j + k >= 3 else 7))
    model = CollectiveGLM(generalised=False, smooth=False)
    forecast = model.fit(replace(snapshot, window_years=2)).forecast(2)
    assert forecast.total("rbns_paid") == pytest.approx(cube(lambda i, j, k: BY_DELAY[k])[1], 1e-4)


def test_bands_keep_every_payment_and_every_observed_claim_period(quarterly):
    (experience,) = Experience.by_segment(quarterly, [np.ones(len(quarterly.origins))])
    axes = (Bands.even(24, 5), Bands.widening(24, 0.5), Bands.widening(24, 0.25))
    cells = experience.payment_cells(axes, experience.reported)
    assert cells.outcome.sum() == pytest.approx(quarterly.payments["paid"].sum())
    assert cells.exposure.sum() == (24 - quarterly.period_of(quarterly.claims["report_date"])).sum()


def test_the_split_halves_every_accident_period(quarterly):
    half = balanced_half(quarterly, np.random.default_rng(0))
    origin = quarterly.period_of(quarterly.claims["accident_date"])
    assert np.abs(np.bincount(origin, 2 * half - 1)).max() <= 1


def test_the_untrained_network_is_exactly_the_glm(quarterly):
    from reserving_lib.models.collective._network import Networks

    glm, network = CollectiveGLM().fit(quarterly), CollectiveNN(max_epochs=0).fit(quarterly)
    assert not Networks(glm.payments[0].regression.cells, 3, CollectiveNN()).terms().any()
    assert network.forecast(2).total("total_paid") == glm.forecast(2).total("total_paid")


@pytest.mark.parametrize(
    "learner",
    [CollectiveGBM(**BRIEF), CollectiveNN(**BRIEF), CollectiveGBM(calendar=False, **BRIEF)],
)
def test_learners_find_a_change_in_the_speed_of_payment_that_the_glm_misses(learner):
    claims = pd.DataFrame({"claim_id": np.arange(8000), "year": 2000 + np.arange(8000) % 8})
    dates = pd.to_datetime(claims["year"].astype(str) + "-12-31")
    late = np.random.default_rng(0).random(8000) < np.where(claims["year"] < 2004, 0.2, 0.5)
    paid_on = dates.where(~late, dates + pd.offsets.YearEnd())
    payments = pd.DataFrame({"claim_id": claims["claim_id"], "payment_date": paid_on, "paid": 10.0})
    claims = claims.assign(accident_date=dates, report_date=dates)
    snapshot = Portfolio(claims, payments, grain="year").snapshot("2007-12-31")
    true = payments.loc[paid_on.dt.year > 2007, "paid"].sum()
    glm, learnt = (
        m.fit(snapshot).forecast(2).total("total_paid") for m in (CollectiveGLM(), learner)
    )
    assert abs(learnt - true) < 0.5 * abs(glm - true)
