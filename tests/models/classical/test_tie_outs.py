"""The methods against chainladder-python and published figures, on that package's samples."""

import warnings

import numpy as np
import pytest

from reserving_lib import Benktander, BerquistSherman, ChainLadder, Clark, MunichChainLadder
from tests.models.triangle_inputs import by_origin, given

with warnings.catch_warnings(action="ignore"):
    cl = pytest.importorskip("chainladder")

pytestmark = pytest.mark.filterwarnings("ignore")


def rows(triangle):
    return [row[~np.isnan(row)].tolist() for row in triangle.values[0, 0]]


def theirs(triangle):
    return np.nan_to_num(triangle.values.ravel())


def factors(forecast):
    return forecast.table("development_factors")["factor"].to_numpy()


@pytest.fixture(scope="module")
def genins():
    triangle = cl.load_sample("genins")
    return triangle, given(paid=rows(triangle), premium=[1e7 + 4e5 * i for i in range(10)])


@pytest.mark.parametrize(
    "options",
    [
        {"average": "simple"},
        {"drop_high": 1, "drop_low": 1},
        {"average": "simple", "drop_high": 2},
        {"average": "geometric"},
    ],
)
def test_averages(genins, options):
    triangle, snapshot = genins
    if options == {"average": "geometric"}:
        expected = np.exp(np.nanmean(np.log(triangle.link_ratio.values[0, 0]), axis=0))
    else:
        expected = theirs(cl.Development(**options).fit(triangle).ldf_)
    assert factors(ChainLadder(**options).fit(snapshot).forecast(10)) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["genins", "raa", "ukmotor"])
@pytest.mark.parametrize(("curve", "first"), [("exponential", 3), ("inverse_power", 3)])
def test_tail_curves(name, curve, first):
    triangle = cl.load_sample(name)
    expected = cl.TailCurve(curve, fit_period=(12 * first, None)).fit(triangle).tail_.iloc[0, 0]
    model = ChainLadder(tail={"curve": curve, "first": first})
    tail = factors(model.fit(given(paid=rows(triangle))).forecast(10))[-1]
    assert tail == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("iterations", [1, 2, 5])
def test_benktander(genins, iterations):
    triangle, snapshot = genins
    premium = triangle.latest_diagonal * 0 + snapshot.earned("premium")[0][None, None, :, None]
    expected = cl.Benktander(0.5, iterations).fit(triangle, sample_weight=premium).ibnr_
    ours = Benktander(expected_loss_ratio=0.5, iterations=iterations).fit(snapshot).forecast(10)
    assert by_origin(ours) == pytest.approx(theirs(expected))


def test_munich_keeps_paid_above_zero_where_incurred_is_many_times_as_large():
    snapshot = given(
        paid=[[5745, 29338, 45795], [3585, 25608], [9001]],
        incurred=[[59557, 68472, 68562], [45960, 62177], [44552]],
    )
    ultimates = MunichChainLadder().fit(snapshot).forecast(10).ultimates()["ultimate"]
    assert 9001 < ultimates.iloc[2] < 82_743  # the paid chain ladder's


def test_munich():
    both = cl.load_sample("mcl")
    snapshot = given(paid=rows(both["paid"]), incurred=rows(both["incurred"]))

    published = MunichChainLadder(last_sigma=0.1).fit(snapshot).forecast(10).ultimates()["ultimate"]
    assert published.round().tolist() == [2131, 2383, 4597, 6119, 4937, 4656, 7549]

    adjusted = cl.MunichAdjustment(("paid", "incurred")).fit_transform(
        cl.Development().fit_transform(both)
    )
    expected = cl.Chainladder().fit(adjusted).ibnr_
    ours = MunichChainLadder().fit(snapshot).forecast(10)
    assert by_origin(ours) == pytest.approx(theirs(expected["paid"]), abs=0.5)
    assert by_origin(ours, "incurred_change") == pytest.approx(
        theirs(expected["incurred"]), abs=0.5
    )


def test_clark_gives_his_published_curve(genins):
    paid = rows(genins[0])
    paid[0][3] = 2_182_708
    (state,) = Clark().fit(given(paid=paid)).state().values()
    assert state["omega"] == pytest.approx(1.4343, abs=1e-4)
    assert state["theta"] == pytest.approx(48.62, abs=0.01)
    assert state["scale"] == pytest.approx(65_029, abs=2)


@pytest.mark.parametrize("growth", ["loglogistic", "weibull"])
@pytest.mark.parametrize("method", ["ldf", "cape_cod"])
def test_clark(genins, growth, method):
    triangle, snapshot = genins
    premium = triangle.latest_diagonal * 0 + snapshot.earned("premium")[0][None, None, :, None]
    weight = premium if method == "cape_cod" else None
    expected = cl.ClarkLDF(growth).fit(triangle, sample_weight=weight).ldf_
    ours = Clark(growth=growth, method=method).fit(snapshot).forecast(10)
    assert factors(ours) == pytest.approx(theirs(expected), rel=1e-3)


@pytest.mark.parametrize(
    ("line", "adjust", "column"),
    [("MedMal", "case_adequacy", "Incurred"), ("Auto", "settlement_rate", "Paid")],
)
def test_berquist_sherman(line, adjust, column):
    sample = cl.load_sample("berqsherm").loc[line]
    names = {
        "paid": "Paid",
        "incurred": "Incurred",
        "reported_count": "Reported",
        "closed_count": "Closed",
    }
    if line == "Auto":
        del names["incurred"]
    snapshot = given(**{ours: rows(sample[name]) for ours, name in names.items()})
    adjusted = cl.BerquistSherman("Paid", "Incurred", "Reported", "Closed", 0.15).fit_transform(
        sample
    )
    expected = cl.Development().fit(adjusted[column]).ldf_
    ours = BerquistSherman(adjust=adjust, trend=0.15).fit(snapshot).forecast(10)
    assert factors(ours) == pytest.approx(theirs(expected), rel=1e-3)
