"""The five scenarios of Hiabu, Hofman and Pittarello, and one that is not proportional.

Two claim types occur on 1,440 days. A claim's delay T has P(T ≤ t) = exp(-c (t^-p - 1440^-p)), so
its reverse-time hazard is c·p·t^(-p-1). The power p is ½ for both types, which makes the hazards
proportional, except in `crossing`. The year has 360 days.
"""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.periods import as_days
from reserving_lib.simulate.scenario import Scenario

DAYS = 1440
END = date(2023, 12, 31)
START = END - timedelta(days=DAYS - 1)

_BETA = np.array([1.15129, 1.95601])
_SEASON = np.array([0.1, 0.1, -0.3, -0.3, -0.3, 0.4, 0.4, 0.4, -0.7, -0.7, -0.7, 0.1])


def parameters(name: str) -> tuple[Floats, Floats, Floats]:
    """Claims a day, c and p, each (types, days)."""
    day = np.arange(1, DAYS + 1)
    rate, power = np.full((2, DAYS), 10.0), np.full((2, DAYS), 0.5)
    score = np.repeat(_BETA[:, None], DAYS, axis=1)
    if name == "beta":
        rate[1] = 0.05 * (200 + np.round(-0.1 * (day - 1)))
    elif name == "gamma":
        score[1] -= 0.02120623 * np.sqrt(day)
    elif name == "delta":
        score += _SEASON[(day - 1) // 30 % 12]
    scale = np.sqrt(6) * np.exp(score)
    if name == "epsilon":
        scale = np.sqrt((60 + 15 * score) * (0.1 * np.exp(2 * score) + score / 2))
    elif name == "crossing":
        # Type 1 is hardly ever quick and hardly ever very slow: the two hazards cross.
        scale[1], power[1] = 150.0, 1.1
    return rate, scale, power


def share_reported(scale: Floats, power: Floats, time: Floats) -> Floats:
    """The true P(T ≤ time), with time in days."""
    return np.exp(-scale * (np.clip(time, 1e-9, DAYS) ** -power - DAYS**-power))


def generate(name: str, rng: np.random.Generator, size: float) -> Scenario:
    rate, scale, power = parameters(name)
    cohort = np.repeat(np.arange(2 * DAYS), rng.poisson(size * rate).ravel())
    kind, day = np.divmod(cohort, DAYS)
    c, p = scale[kind, day], power[kind, day]
    delay = (rng.exponential(size=len(day)) / c + DAYS**-p) ** (-1 / p)
    report = np.floor(day + rng.random(len(day)) + delay).astype(np.int64)
    claims = pd.DataFrame(
        {
            "claim_id": np.arange(1, len(day) + 1),
            "accident_date": as_days(START) + day,
            "report_date": as_days(START) + report,
            "claim_type": kind,
        }
    )
    settings = {
        "claims": {"features": ["claim_type"], "categorical": ["claim_type"]},
        "data": {"start": START, "extracted": END + timedelta(days=DAYS + 21)},
        "valuation": {"grain": "quarter", "as_of": END},
        "models": {f"hazard_{m}": {"season_days": 360} for m in ("cox", "xgb", "nn")},
    }
    return Scenario({"claims": claims}, settings, {"rate": size * rate, "c": scale, "p": power})
