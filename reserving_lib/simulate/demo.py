"""A motor and liability book of 2019 to 2024 with everything that any model needs."""

from datetime import date

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Days, Floats
from reserving_lib.domain.periods import as_days
from reserving_lib.simulate.scenario import Scenario

START, END = date(2019, 1, 1), date(2024, 12, 31)
_POLICIES_A_YEAR = 6_000
_INFLATION = 0.03


def generate(name: str, rng: np.random.Generator, size: float) -> Scenario:
    policies = _policies(rng, size)
    claims = _claims(policies, rng)
    payments, settlement = _payments(claims, rng)
    claims.insert(4, "settlement_date", settlement)
    settings = {
        "claims": {"features": ["claim_type", "age"]},
        "policies": {"features": ["region", "age"]},
        "data": {"start": START, "extracted": END},
        "valuation": {"grain": "quarter", "segment": "line", "tail": "fitted"},
    }
    return Scenario({"claims": claims, "payments": payments, "policies": policies}, settings)


def _policies(rng: np.random.Generator, size: float) -> pd.DataFrame:
    """Yearly terms, from the year before the start, in a book that grows 5% a year."""
    days = np.arange(-365, (END - START).days + 1)
    begun = rng.poisson(size * _POLICIES_A_YEAR / 365 * 1.05 ** (days / 365))
    start = as_days(START) + np.repeat(days, begun)
    count = len(start)
    liability = rng.random(count) < 0.3
    years = (start - as_days(START)).astype(float) / 365
    return pd.DataFrame(
        {
            "policy_id": "P" + pd.Series(np.arange(1, count + 1)).astype(str).str.zfill(6),
            "start_date": start,
            "end_date": start + 364,
            "premium": np.round(np.where(liability, 2100, 1250) * (1 + _INFLATION) ** years, 2),
            "line": np.where(liability, "liability", "motor"),
            "region": rng.choice(["city", "town", "country"], count, p=[0.4, 0.35, 0.25]),
            "age": np.clip(rng.normal(46, 14, count).round(), 18, 85).astype(int),
        }
    )


def _claims(policies: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    by_region = policies["region"].map({"city": 1.25, "town": 1.0, "country": 0.7}).to_numpy(float)
    by_line = np.where(policies["line"] == "liability", 0.2, 0.28)
    frequency = by_line * by_region * np.exp(-0.01 * (policies["age"].to_numpy() - 46))
    insured = policies.iloc[np.repeat(np.arange(len(policies)), rng.poisson(frequency))]
    accident = as_days(insured["start_date"]) + rng.integers(0, 365, len(insured))
    # Thinning gives a fifth more accidents in midwinter than on average.
    winter = np.cos(2 * np.pi * (accident - as_days(START)).astype(float) / 365.25)
    kept = (accident >= as_days(START)) & (accident <= as_days(END))
    kept &= rng.random(len(accident)) < (1 + 0.2 * winter) / 1.2
    insured, accident = insured[kept], accident[kept]
    liability = (insured["line"] == "liability").to_numpy()
    injury = rng.random(len(accident)) < np.where(liability, 0.4, 0.15)
    median = np.where(liability, 35.0, 7.0) * np.where(injury, 2.5, 1.0)
    delay = np.minimum(rng.lognormal(np.log(median), 1.15), 1400).astype(np.int64)
    report = accident + delay
    report = np.where(rng.random(len(report)) < 0.9, _weekday(report), report)
    claims = pd.DataFrame(
        {
            "policy_id": insured["policy_id"].to_numpy(),
            "accident_date": accident,
            "report_date": report,
            "line": insured["line"].to_numpy(),
            "claim_type": np.where(injury, "injury", "damage"),
            "age": insured["age"].to_numpy(),
        }
    ).sort_values("report_date", kind="stable", ignore_index=True)
    claims.insert(0, "claim_id", "C" + pd.Series(claims.index + 1).astype(str).str.zfill(6))
    return claims


def _weekday(days: Days) -> Days:
    return np.busday_offset(days, 0, roll="forward")


def _payments(claims: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, Days]:
    """A case reserve at the report, some payments with revised reserves, and a closing payment."""
    count = len(claims)
    injury = (claims["claim_type"] == "injury").to_numpy()
    liability = (claims["line"] == "liability").to_numpy()
    severity = rng.standard_normal(count)
    cost = np.exp(7.3 + 1.3 * injury + 0.4 * liability + 0.9 * severity)
    cost *= rng.random(count) > 0.1
    typical = np.where(injury, 330.0, 70.0) * np.where(liability, 1.4, 1.0)
    duration = np.minimum(typical * np.exp(0.25 * severity) * rng.gamma(3, 1 / 3, count), 1800) + 1
    rows = 2 + rng.poisson(duration / 150) * (cost > 0)
    claim = np.repeat(np.arange(count), rows)
    last = np.cumsum(rows) - 1
    first = last - rows + 1

    def progress(steps: Floats) -> Floats:
        """From 0 at a claim's first row to 1 at its last."""
        total = np.cumsum(steps)
        return (total - total[first][claim]) / (total[last] - total[first])[claim]

    elapsed = progress(rng.exponential(size=len(claim)) + 0.05)
    settled = progress(rng.gamma(2, size=len(claim)) + 0.05)
    day = as_days(claims["report_date"])[claim] + np.ceil(elapsed * duration[claim]).astype(
        np.int64
    )
    prices = (1 + _INFLATION) ** ((day - as_days(START)).astype(float) / 365.25)
    paid = np.maximum(np.diff(settled, prepend=0.0), 0.0) * cost[claim] * prices
    # The handler's estimate starts rough, cannot tell a nil claim, and sharpens with time.
    guess = np.where(cost > 0, cost, 1500.0)[claim] * (1 - settled)
    reserve = guess * prices * rng.lognormal(-0.1, 0.6 * (1 - elapsed).clip(0.2))
    payments = pd.DataFrame(
        {
            "claim_id": claims["claim_id"].to_numpy()[claim],
            "payment_date": day,
            "paid": paid.round(2),
            "case_reserve": reserve.round(-1),
            "status": np.where(np.arange(len(claim)) == last[claim], "closed", "open"),
        }
    )
    return payments, day[last]
