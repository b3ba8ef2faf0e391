"""Claims that develop: home insurance with storms, and large motor losses for reinsurance."""

from datetime import date

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Days, Floats, Ints
from reserving_lib.domain.periods import as_days
from reserving_lib.simulate.scenario import Scenario

# Mean cost, mean days to settle, and share of the ordinary claims at the start and at the end.
_PERILS = {
    "water": (2_000.0, 200.0, 0.45, 0.65),
    "theft": (1_200.0, 90.0, 0.45, 0.30),
    "fire": (9_000.0, 520.0, 0.10, 0.05),
    "storm": (1_500.0, 80.0, 0.0, 0.0),
}
_HOME = (date(2011, 1, 1), date(2020, 12, 31))
_MOTOR = (date(2000, 1, 1), date(2014, 12, 31))
_STORMS_A_YEAR = 1.2
MOTOR_INFLATION = 0.03


def generate(name: str, rng: np.random.Generator, size: float) -> Scenario:
    return _storm(rng, size) if name == "storm" else _large_loss(rng, size)


def _storm(rng: np.random.Generator, size: float) -> Scenario:
    """6,000 ordinary claims a year, whose mix drifts, and storms of about 2,500 quick claims."""
    start, end = _HOME
    days = (end - start).days + 1
    cost, duration, first, last = np.array(list(_PERILS.values())).T
    day = rng.integers(0, days, rng.poisson(size * 6_000 * days / 365))
    mix = (first + np.outer(day / days, last - first)).cumsum(axis=1)
    peril = (rng.random((len(day), 1)) > mix[:, :2]).sum(axis=1)
    storms = np.sort(rng.integers(0, days, rng.poisson(_STORMS_A_YEAR * days / 365)))
    struck = np.repeat(storms, rng.poisson(size * rng.lognormal(7.6, 0.7, len(storms))))
    day, peril = np.append(day, struck), np.append(peril, np.full(len(struck), 3))
    count = len(day)
    accident = as_days(start) + day
    report = accident + rng.lognormal(1.5, 1.1, count).clip(max=700).astype(np.int64)
    severity = rng.standard_normal(count)
    total = cost[peril] * np.exp(0.8 * severity - 0.32) * (rng.random(count) > 0.15)
    life = duration[peril] * np.exp(0.2 * severity) * rng.gamma(2.5, 0.4, count)
    claim, elapsed, share = _instalments(life / 150, rng)
    payments = {
        "claim_id": claim + 1,
        "payment_date": report[claim] + np.ceil(elapsed * life[claim]).astype(np.int64),
        "paid": (total[claim] * share).round(2),
    }
    claims = _claims(accident, report, life).assign(peril=np.array(list(_PERILS))[peril])
    settings = {
        "claims": {"features": ["peril"]},
        "data": {"start": start, "extracted": end},
        "valuation": {"grain": "quarter"},
    }
    tables = {"claims": claims, "payments": pd.DataFrame(payments)}
    return Scenario(tables, settings, {"storms": as_days(start) + storms})


def _large_loss(rng: np.random.Generator, size: float) -> Scenario:
    """About 150 injuries a year in three ceded portfolios, with a Pareto tail of index 2.5."""
    start, end = _MOTOR
    years = np.repeat(np.arange(start.year, end.year + 1), 3)
    cedant = np.tile(np.arange(3), len(years) // 3)
    policies = pd.DataFrame(
        {
            "policy_id": [f"{'ABC'[c]}{year}" for c, year in zip(cedant, years, strict=True)],
            "start_date": pd.to_datetime([f"{year}-01-01" for year in years]),
            "end_date": pd.to_datetime([f"{year}-12-31" for year in years]),
            "exposure": size * np.array([500_000.0, 300_000.0, 200_000.0])[cedant],
            "cedant": np.array(list("ABC"))[cedant],
        }
    )
    frequency = np.array([1.2e-4, 1.6e-4, 2.1e-4])[cedant]
    policy = np.repeat(np.arange(len(years)), rng.poisson(frequency * policies["exposure"]))
    count = len(policy)
    accident = as_days(policies["start_date"])[policy] + rng.integers(0, 365, count)
    report = accident + rng.exponential(200, count).astype(np.int64)
    cost = 200_000 * (1 + rng.pareto(2.5, count))
    life = 365 * rng.gamma(4, 1.2, count) + 30
    claim, elapsed, share = _instalments(life / 365, rng, at_report=True)
    day = report[claim] + np.ceil(elapsed * life[claim]).astype(np.int64)
    prices = (1 + MOTOR_INFLATION) ** ((day - as_days(end)).astype(float) / 365.25)
    unpaid = (1 - pd.Series(share).groupby(claim).cumsum().to_numpy()).round(9).clip(0)
    # The first estimate is low and rough; its error fades as the claim nears settlement.
    error = np.exp(rng.normal(-0.35, 0.4, count)[claim] * (1 - elapsed))
    payments = {
        "claim_id": claim + 1,
        "payment_date": day,
        "paid": (cost[claim] * share * prices).round(2),
        "case_reserve": (cost[claim] * unpaid * error * prices).round(-2),
    }
    ceded = {name: policies[name].to_numpy()[policy] for name in ("policy_id", "cedant")}
    settings = {
        "claims": {"features": ["cedant"]},
        "policies": {"features": ["cedant"]},
        "data": {"start": start, "extracted": end},
        "valuation": {"grain": "year"},
    }
    claims = _claims(accident, report, life).assign(**ceded)
    tables = {"claims": claims, "payments": pd.DataFrame(payments), "policies": policies}
    truth = {"frequency": frequency, "inflation": MOTOR_INFLATION, "tail_index": 2.5}
    return Scenario(tables, settings, truth)


def _claims(accident: Days, report: Days, life: Floats) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "claim_id": np.arange(1, len(accident) + 1),
            "accident_date": accident,
            "report_date": report,
            "settlement_date": report + np.ceil(life).astype(np.int64),
        }
    )


def _instalments(
    interim: Floats, rng: np.random.Generator, at_report: bool = False
) -> tuple[Ints, Floats, Floats]:
    """A Poisson number of interim payments and a last one, each with its claim, the share of the
    claim's life gone by, and its share of the cost. `at_report` adds a first row of nothing."""
    rows = 1 + at_report + rng.poisson(interim)
    claim, ends = np.repeat(np.arange(len(rows)), rows), np.cumsum(rows)
    elapsed, weight = rng.random(len(claim)), rng.gamma(2, size=len(claim))
    elapsed[ends - 1] = 1.0
    if at_report:
        elapsed[ends - rows] = weight[ends - rows] = 0.0
    return claim, elapsed[np.lexsort((elapsed, claim))], weight / np.bincount(claim, weight)[claim]
