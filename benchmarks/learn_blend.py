"""Fits the starting weights and the range to Schedule P, and prints them for `Constants`.

python -m benchmarks.learn_blend

`benchmarks.schedule_p` calls the same function without the companies that it scores.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from benchmarks import studies
from benchmarks.schedule_p_data import unpaid
from reserving_lib.booking.blend import Blend
from reserving_lib.booking.bridge import bridge, summed
from reserving_lib.booking.draws import factors
from reserving_lib.booking.spread import Terms
from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.domain.constants import Constants, constants, using

# Where the learning starts, so that it owes nothing to an earlier result.
WEIGHTS = dict.fromkeys(("weight_case_projection", "weight_incurred", "sharpness"), 1.0)
RANGE = {"own_error": 0.5, "disagreement": 1.0, "model_error": 0.2, "revision": 0.5}
RANGE |= {"thin_error": 1.0, "thin_error_paid": 2.0, "next_year_error": 0.7}
_LEVELS = np.array([0.05, 0.25, 0.75, 0.95])


def error(reserves: Floats, outcome: Floats) -> Floats:
    """By triangle: the absolute log error of the total, with half the relative error by origin."""
    total = np.log((reserves.sum(axis=1) / outcome.sum(axis=1).clip(1)).clip(0.2, 5))
    by_origin = np.abs(reserves - outcome).sum(axis=1) / np.abs(outcome).sum(axis=1).clip(1)
    return np.hypot(total, 0.03) + by_origin.clip(max=2) / 2


def quantile_loss(relative: Floats, outcome: Floats) -> Floats:
    """Of a range with this relative error, for outcomes as multiples of the reserve."""
    quantiles = np.quantile(factors(relative, 200), _LEVELS, axis=1).T
    beyond = outcome.clip(0, 20)[:, None] - quantiles
    return (beyond * (_LEVELS - (beyond < 0)) / (_LEVELS * (1 - _LEVELS))).mean(axis=1)


@dataclass(frozen=True)
class ScheduleP:
    cases: dict[str, studies.Case]  # by kind of input
    blends: dict[str, Blend]

    @classmethod
    def fitted(cls) -> "ScheduleP":
        return cls.of({inputs: studies.schedule_p(inputs) for inputs in studies.INPUTS})

    @classmethod
    def of(cls, cases: dict[str, studies.Case]) -> "ScheduleP":
        return cls(cases, {name: case.weighed()["total_paid"] for name, case in cases.items()})

    def learn(self, without_fold: int | None = None) -> Constants:
        about = next(iter(self.cases.values())).about
        used = (about["usable"] & (about["fold"] != without_fold)).to_numpy()
        outcome = unpaid().loc[about["segment"]].to_numpy(float)

        def loss() -> float:
            fresh = map(replace, self.blends.values())
            return np.mean([error((b.weights * b.reserves).sum(0), outcome)[used] for b in fresh])

        with using(_least(loss, WEIGHTS, 0.004)):
            return self._range(used)

    def _range(self, used: Bools) -> Constants:
        parts = []
        for name, case in self.cases.items():
            lines = bridge(blend := replace(self.blends[name]), case.basis)
            with using(constants().model_copy(update={"revision": 1.0})):
                terms, cells = Terms.of(blend, lines), summed(lines)
            for horizon, came in enumerate((case.outcome, case.next_year)):
                reserve = cells[..., : horizon or None].sum(axis=(1, 2)).clip(1e-9)
                parts.append((terms, horizon, came["total_paid"] / reserve))

        def loss() -> float:
            return sum(
                quantile_loss(
                    replace(t, revised=t.revised * constants().revision).relative(h), came
                )[used].mean()
                * (0.3 if h else 1)
                for t, h, came in parts
            )

        return _least(loss, RANGE, 0.003)


def _least(loss: Callable[[], float], start: Mapping[str, float], ridge: float) -> Constants:
    def constants_of(x: Floats) -> Constants:
        values = (np.exp(x) * list(start.values())).tolist()
        return constants().model_copy(update=dict(zip(start, values, strict=True)))

    def penalised(x: Floats) -> float:
        with using(constants_of(x)):
            return loss() + ridge * float(x @ x)

    limits = {"bounds": [(-3, 3)] * len(start), "options": {"maxiter": 25, "eps": 1e-3}}
    return constants_of(minimize(penalised, np.zeros(len(start)), method="L-BFGS-B", **limits).x)


def main() -> None:
    learned = ScheduleP.fitted().learn()
    for name in (*WEIGHTS, *RANGE):
        print(f"{name} = {getattr(learned, name):.2g}")


if __name__ == "__main__":
    main()
