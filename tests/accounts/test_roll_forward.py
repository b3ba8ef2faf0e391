import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reserving_lib.accounts.roll_forward import largest_gap, roll_forward
from reserving_lib.domain.flows import Flows
from reserving_lib.evaluation.movement import movement


def lines(table, component="cash_flows", basis="gross"):
    rows = table.query("segment == '(all)' and component == @component and basis == @basis")
    return dict(zip(rows["line"], rows["amount"], strict=True))


def test_each_line_by_hand(forecast, booked):
    """100 is due in each of two years. 120 is paid, 90 is left, and a new year has 40 and 60."""
    before = booked(forecast([[500]], [[[100, 100, 0]]]), 0.04)
    now = booked(forecast([[620, 40]], [[[90, 0, 0], [60, 0, 0]]]), 0.05)
    old, new = 1.04**-0.5, 1.05**-0.5
    assert lines(roll_forward(before, now)) == pytest.approx(
        {
            "opening": 100 * old + 100 * old / 1.04,
            "current_service": 40 + 60 * new,
            "past_service": 20 - 10 * new,
            "finance_unwind": 100 * (1 - old) + 100 * (old - old / 1.04),
            "finance_rate_change": 100 * (new - old),
            "paid": -160,
            "closing": 150 * new,
        },
        abs=0.02,
    )


def ceding(now):
    return np.full(now.to_date["paid"].shape, 0.3), 0 * now.to_date["paid"]


def random_pair(forecast, seed, as_expected):
    rng = np.random.default_rng(seed)
    segments, origins, years = rng.integers(1, 4), rng.integers(1, 5), rng.integers(5, 8)
    paid, due = (
        rng.uniform(0, 900, (segments, origins)),
        rng.uniform(-9, 99, (segments, origins, years)),
    )
    later = np.concatenate([np.delete(due, 0, axis=2), due[:, :1, 1:]], axis=1)
    come = np.column_stack([paid + due[..., 0], paid[:, 0]])
    if as_expected:
        due[..., -1], later[..., -1] = 0, 0
    else:
        later, come = later * rng.uniform(0.5, 2, later.shape), come * rng.uniform(1, 2, come.shape)
    return [
        forecast(p, d, 0.2, ceded=Flows.certain(0.3 * d, 2000))
        for p, d in ((paid, due), (come, later))
    ]


@given(st.integers(0, 999), st.floats(-0.01, 0.1), st.floats(-0.01, 0.1))
def test_the_lines_add_up_on_every_basis(forecast, booked, seed, was, rate):
    before, now = random_pair(forecast, seed, False)
    table = roll_forward(booked(before, was), booked(now, rate), ceding=ceding(now))
    assert largest_gap(table) < 1e-6
    for component in ("cash_flows", "risk_adjustment"):
        gross, ceded, net = (lines(table, component, each) for each in ("gross", "ceded", "net"))
        assert net == pytest.approx({line: gross[line] - ceded[line] for line in net}, abs=1e-6)
    change = sum(
        s * (f.to_date["paid"].sum() + f.total("total_paid")) for s, f in ((1, now), (-1, before))
    )
    assert movement(before, now)["amount"].sum() == pytest.approx(change)


@given(st.integers(0, 999), st.floats(0, 0.1))
def test_a_book_that_runs_off_as_expected_has_no_past_service(forecast, booked, seed, rate):
    before, now = random_pair(forecast, seed, True)
    table = roll_forward(booked(before, 0.03), booked(now, rate), ceding=ceding(now))
    past = table.query("component == 'cash_flows' and line == 'past_service'")
    assert past["amount"].abs().max() < 1e-6


def test_a_closing_that_is_not_its_cash_flows_shows_as_a_gap(forecast, booked):
    before, now = (booked(each) for each in random_pair(forecast, 0, False))
    now.liabilities.loc[0, "present_value"] += 7
    assert largest_gap(roll_forward(before, now)) == pytest.approx(7)
