"""The nine motor portfolios of Bücher and Rosenstock (2022, section 5 and appendix D).

The paper's policy file is not public and parts of its appendix are illegible; docs/models/delay.md
states what stands in for them. Time is in days from the start.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, gammainc

from reserving_lib.distributions import BDEGP
from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.domain.periods import Grain, Periods
from reserving_lib.simulate.scenario import Scenario

_START, _END = np.datetime64("2011-01-01"), pd.Timestamp("2020-12-31")
_DAYS = 3653
_POLICIES_A_YEAR = 50_000
_TERM = 365
_FEATURES = ["age", "ac", "power", "gas", "brand", "area", "dens", "ct"]
_BRANDS = ("B1", "B2", "B3", "B4", "B5", "B6", "B10", "B11", "B12", "B13", "B14")
_BRAND_SHARES = np.array([24, 24, 8, 4, 5, 4, 3, 2, 23, 2, 1]) / 100
_FAMILY = BDEGP(1, 3, 3 * 365, 365 / 2, shapes=[1, 3, 6], xi=0.2)

Risks = dict[str, Any]  # arrays by policy or by claim


@dataclass(frozen=True)
class _Process:
    """The baseline, with at most one part that drifts over the ten years or jumps halfway."""

    part: str
    shock: bool

    def change(self, part: str, time: Floats) -> Floats:
        """How far a part has changed by each time, from 0 to 1."""
        progress = 1.0 * (time >= _DAYS / 2) if self.shock else np.clip(time / _DAYS, 0, 1)
        return np.where(part == self.part, progress, 0.0)

    def frequency(self, risks: Risks, time: Floats) -> Floats:
        """Claims a year."""
        return risks["frequency"] * (1 - 0.2 * self.change("intensity", time))

    def material_share(self, risks: Risks, time: Floats) -> Floats:
        car, power = np.minimum(risks["ac"], 10), risks["power"]
        logit = 0.5 + 0.05 * np.log(risks["dens"]) - 0.1 * car - 0.05 * power + 0.01 * car * power
        return expit(logit + 0.9 * self.change("mix", time))

    def severity(self, risks: Risks, time: Floats, material: Bools, normal: Any) -> Floats:
        """The lognormal claim size at these standard normal values."""
        car, power, change = risks["ac"], risks["power"], self.change("mix", time)
        of_material = 5 + 0.35 * power + 0.35 * np.maximum(2 - car, 0) + risks["brand_effect"]
        of_injury = 9 - 0.01 * np.maximum(5 - car, 0) + 0.08 * power
        mean = np.where(material, of_material + change, of_injury - 0.5 * change)
        return np.exp(mean + (1 + 0.5 * change * ~material) * normal)

    def delay_weights(
        self, risks: Risks, time: Floats, material: Bools, severity: Floats
    ) -> tuple[Floats, Floats]:
        """The share of the atom, (rows,); and of the three Erlang laws and the tail, (rows, 4)."""
        small = np.exp(-severity * np.where(material, 1e-3, 1e-4))
        new, age = material & (risks["ac"] <= 1), risks["age"]
        shared = 2 * self.change("reporting", time) - 0.5 * material
        of_risk = 0.2 * np.minimum(1, np.abs(age - 45) / 15) ** 2 + 0.01 * np.log(risks["dens"])
        at_once = expit(-4 + shared + 0.5 * new - 0.25 * small + of_risk)
        soon = expit(1 + shared + new - 2 * small + 0.2 * np.clip(2 - age / 25, 0, 1))
        tail = np.where(material, 0.0005, 0.02)
        body = (1 - tail) * (1 - at_once)
        rest = [body * soon, body * (1 - soon) * soon, body * (1 - soon) ** 2, tail]
        return (1 - tail) * at_once, np.column_stack(rest)


def _delay_law(material: Bools, atom: Floats, rest: Floats) -> BDEGP:
    body, tail = rest[:, :3].sum(axis=1), rest[:, 3]
    return _FAMILY.with_values(
        {
            "atom_weights": np.column_stack([atom, 1 - atom]),
            "blend_weights": np.column_stack([body, tail]) / (body + tail)[:, None],
            "erlang_weights": rest[:, :3] / body[:, None],
            "scale": np.where(material, 30.0, 180.0),
            "sigma": np.where(material, 180.0, 365.0),
        }
    )


class _Components:
    """The survival functions of one claim code's three Erlang laws and of its tail."""

    def __init__(self, material: bool) -> None:
        self.material, self.ages = material, np.arange(_DAYS + 1.0)
        law = _delay_law(np.full(4, material), np.zeros(4), np.eye(4) + 1e-14)
        self.table = law.survival(self.ages[:, None])
        # The Erlang mixture is cut at κ as a whole, so each law counts by what it has below κ.
        self.kept = gammainc(law.values["shapes"], (law.kappa - 0.5) / law.values["scale"][0])

    def survival(self, ages: Floats) -> Floats:
        return np.column_stack([np.interp(ages, self.ages, column) for column in self.table.T])


@dataclass(frozen=True, eq=False)
class _Truth:
    process: _Process
    policies: pd.DataFrame
    risks: Risks

    def policy_ibnr(self, grain: Grain = "quarter") -> pd.DataFrame:
        """The true model's table at the end of 2020.

        By Gaussian quadrature: two accident times in each period of cover (each month, in the
        last year), and seven claim sizes.
        """
        periods, months = Periods(grain), Periods("month")
        month = np.union1d(np.arange(0, 108, periods.months), np.arange(108, 121))
        edges = (months.first_day(months.index(_START) + month) - _START).astype(int)
        codes, parts = [_Components(True), _Components(False)], []
        for begin, stop in pairwise(edges):
            policy = np.flatnonzero((self.risks["first"] < stop) & (self.risks["stop"] > begin))
            risks = _rows(self.risks, policy)
            first = np.maximum(risks["first"], begin)
            days = np.minimum(risks["stop"], stop) - first
            times = [first + days * (0.5 + side * 12**-0.5) for side in (-1, 1)]
            claims = [days / 365.25 * self.process.frequency(risks, time) / 2 for time in times]
            unreported = [self._unreported(risks, time, codes) for time in times]
            columns = {
                "policy": policy,
                "period": periods.index(_START + begin),
                "years": days / 365.25,
                "claims": sum(claims),
                "expected": np.multiply(claims, unreported).sum(axis=0),
            }
            parts.append(pd.DataFrame(columns))
        total = pd.concat(parts).groupby(["policy", "period"], as_index=False).sum()
        return pd.DataFrame(
            {
                "policy_id": self.policies["policy_id"].array.take(total["policy"].to_numpy()),
                "accident_period": periods.last_day(total["period"]),
                "expected": total["expected"],
                "frequency": total["claims"] / total["years"],
            }
        )

    def _unreported(self, risks: Risks, time: Floats, codes: list[_Components]) -> Floats:
        nodes, weights = np.polynomial.hermite_e.hermegauss(7)
        share, total = self.process.material_share(risks, time), np.zeros(len(time))
        for code, chance in zip(codes, (share, 1 - share), strict=True):
            material, survival = np.full(len(time), code.material), code.survival(_DAYS - time)
            for node, weight in zip(nodes, weights / weights.sum(), strict=True):
                severity = self.process.severity(risks, time, material, node)
                rest = self.process.delay_weights(risks, time, material, severity)[1]
                erlang = rest[:, :3]
                body = (erlang * survival[:, :3]) @ code.kept / (erlang @ code.kept)
                total += (
                    chance * weight * (erlang @ np.ones(3) * body + rest[:, 3] * survival[:, 3])
                )
        return total


def generate(name: str, rng: np.random.Generator, size: float) -> Scenario:
    """`truth["policy_ibnr"]` is a function of the grain, since the table is large."""
    part, kind = name.split("-")
    process = _Process(part, kind == "shock")
    risks = _policies(process, rng, size)
    policies = pd.DataFrame(
        {
            "policy_id": "P" + pd.Series(np.arange(len(risks["first"])) + 1).astype(str),
            "start_date": _START + risks["first"],
            "end_date": _START + risks["stop"] - 1,
            **{feature: risks[feature] for feature in _FEATURES},
        }
    )
    claims = _claims(process, risks, rng)
    claims.insert(1, "policy_id", policies["policy_id"].array.take(claims.pop("policy").to_numpy()))
    extracted = Periods("year").end_of(max(claims["report_date"].max(), _END).date())
    settings = {
        "claims": {"features": ["cc", "severity"]},
        "policies": {"features": list(_FEATURES)},
        "data": {"start": _START.item(), "extracted": extracted},
        "valuation": {"as_of": _END.date()},
    }
    truth = {"policy_ibnr": _Truth(process, policies, risks).policy_ibnr}
    return Scenario({"claims": claims, "policies": policies}, settings, truth)


def _policies(process: _Process, rng: np.random.Generator, size: float) -> Risks:
    opening = max(round(_POLICIES_A_YEAR * size), 10)
    written = np.sort(rng.integers(0, _DAYS, rng.poisson(opening * _DAYS / _TERM)))
    first = np.append(np.zeros(opening, dtype=np.int64), written)
    stop = np.append(rng.integers(1, _TERM + 1, opening), written + _TERM)
    count = len(first)
    # 51.15% of the pool are cars of up to five years; the exposure scenarios keep a tenth of those.
    kept = 0.5115 * (1 - 0.9 * process.change("exposure", first.astype(float)))
    new = rng.random(count) < kept / (kept + 0.4885)
    car = np.where(new, rng.integers(0, 6, count), np.minimum(6 + rng.gamma(2, 2.8, count), 35))
    age = np.minimum(18 + rng.gamma(3.7, 7.5, count), 90).astype(np.int64)
    power = np.minimum(1 + rng.negative_binomial(3, 0.55, count), 12)
    density = np.clip(rng.lognormal(6, 1.85, count), 1, 27_000).round()
    brand, canton = rng.choice(len(_BRANDS), count, p=_BRAND_SHARES), rng.integers(0, 26, count)
    diesel, car = rng.random(count) < 0.49, car.astype(np.int64)
    risk = 1.1 * np.exp(-(age - 18) / 6) + 0.7 * (car == 0) - 0.02 * np.minimum(car, 20)
    risk += 0.03 * power + 0.07 * (np.log(density) - 6) + 0.1 * diesel
    risk += 0.1 * np.cos(brand) + 0.15 * np.sin(canton)
    area = np.searchsorted([50, 100, 500, 2000, 10_000], density)
    brand_effect = np.isin(_BRANDS, ["B10", "B11"]) - 0.05 * np.isin(_BRANDS, ["B1", "B2", "B12"])
    return {
        "first": first,
        "stop": stop,
        "age": age,
        "ac": car,
        "power": power,
        "gas": pd.Categorical.from_codes(diesel.astype(int), ["regular", "diesel"]),
        "brand": pd.Categorical.from_codes(brand, list(_BRANDS)),
        "area": pd.Categorical.from_codes(area, list("ABCDEF")),
        "dens": density,
        "ct": pd.Categorical.from_codes(canton, [f"C{number}" for number in range(1, 27)]),
        "brand_effect": brand_effect[brand],
        "frequency": 0.08 * np.exp(risk),
    }


def _claims(process: _Process, risks: Risks, rng: np.random.Generator) -> pd.DataFrame:
    days = np.minimum(risks["stop"], _DAYS) - risks["first"]
    policy = np.repeat(np.arange(len(days)), rng.poisson(risks["frequency"] * days / 365.25))
    time = risks["first"][policy] + days[policy] * rng.random(len(policy))
    at_risk = _rows(risks, policy)
    kept = rng.random(len(policy)) * at_risk["frequency"] < process.frequency(at_risk, time)
    policy, time, at_risk = policy[kept], time[kept], _rows(at_risk, kept)
    material = rng.random(len(time)) < process.material_share(at_risk, time)
    severity = process.severity(at_risk, time, material, rng.standard_normal(len(time)))
    law = _delay_law(material, *process.delay_weights(at_risk, time, material, severity))
    # The Pareto tail has no end, but dates do, so delays stop at 50 years.
    delay = np.minimum(np.rint(law.sample(len(time), rng)), 18_262).astype(np.int64)
    accident = _START + time.astype(np.int64)
    columns = {
        "claim_id": np.arange(len(time)) + 1,
        "policy": policy,
        "accident_date": accident,
        "report_date": accident + delay,
        "cc": np.where(material, "material", "injury"),
        "severity": severity.round(2),
    }
    return pd.DataFrame(columns)


def _rows(risks: Risks, rows: Any) -> Risks:
    return {name: values[rows] for name, values in risks.items()}
