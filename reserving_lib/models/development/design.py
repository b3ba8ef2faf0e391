"""The features and layers of the three registered models."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import and_
from typing import Any

import numpy as np
from scipy.special import logit

from reserving_lib.domain.arrays import Floats
from reserving_lib.models.development.families import Bernoulli, Family, Poisson
from reserving_lib.models.development.history import History
from reserving_lib.models.development.layers import Layer
from reserving_lib.models.development.learners import GLM, Boosted
from reserving_lib.models.development.terms import State

_SMALL = 0.1  # of a typical payment: added to an amount before its logarithm is taken
_FEW_LEVELS = 6


@dataclass(frozen=True, eq=False)
class Design:
    """Amounts stay in money of their day; features and scales are relative to `prices`."""

    history: History
    prices: Floats  # an index for each past and future period
    learner: GLM | Boosted
    amounts: Family
    shares: Family
    balance: bool = True
    priority: float = 0.0
    indexation: Floats | None = None  # by period, of the case reserves: see `basis.with_prices`
    oldest: float = np.inf  # the latest development period in which a claim closed
    late_closing: float = -np.inf  # the logit of the least chance of closing after it

    def features(self, state: State) -> State:
        """The state with all that layers may read at the start of its period."""
        history, period, claim = self.history, state["period"], state["claim"]
        price, periods = (history.unit * self.prices).take(period), np.arange(len(self.prices))
        small, paid = _SMALL * price, np.maximum(state["paid"], 0.0)
        known = {
            k: v.take(claim) for k, v in history.claims.items() if k not in ("origin", "reported")
        }
        development = (period - state["reported"]).astype(float)
        incurred = paid + state["reserve"] + small
        return (known | state) | {
            "price": price,
            "calendar": period.astype(float),
            "season": np.mod(periods, history.per_year, dtype=float).take(period),
            "development": development,
            "age": np.log(development + known["head_start"] + 0.25),
            "least_closing": np.where(development > self.oldest, self.late_closing, -np.inf),
            "share_paid": paid / incurred,
            "idle": np.log1p(period - state["last_paid"]),
            "log_paid": np.log((paid + small) / price),
            "log_last_size": np.log((state["last_size"] + small) / price),
            "log_payments": np.log1p(state["payments"]),
            "log_growth": np.log(incurred / (state["first_incurred"] + small)),
            "reserved": state["reserve"] > 0,
            "log_reserve": np.log((state["reserve"] + small) / price),
        }

    def with_tail(self, records: State, weights: Floats) -> "Design":
        """Past the last closing seen, every claim closes at least as fast as older ones did."""
        development = records["period"] - records["reported"]
        oldest = development[records["open"] * records["close"] == 1].max(initial=0)
        older = weights * records["open"] * (development >= oldest // 2) * (development <= oldest)
        chance = (older @ records["close"] + 0.5) / (older.sum() + 1)
        return replace(self, oldest=oldest, late_closing=float(logit(chance)))

    def closed_features(self, state: State) -> State:
        """Of these, only `closed_for` matters to reopening and changes while a claim is closed."""
        return self.features(state) | {
            "closed_for": np.log((state["period"] - state["last_event"]).clip(1)),
            "closed_at": np.log1p(state["last_event"] - state["reported"]),
        }

    @property
    def _claim(self) -> list[str]:
        return ["segment", *self.history.features, "delay", "calendar"]

    def _by_group(self, *features: str) -> list[str]:
        levels = self.history.levels
        few = [name for name, found in levels.items() if 1 < len(found.levels) <= _FEW_LEVELS]
        groups = sorted(few, key=lambda name: name != "segment")[:3]
        return [f"{group}:{feature}" for group in groups for feature in features]

    def _layer(self, outcome: str, family: Family, features: list[str], **more: Any) -> Layer:
        return Layer(outcome, family, features, self.learner, balance=self.balance, **more)

    def _flag(self, outcome: str, features: list[str], where: Any, optional: bool = True) -> Layer:
        return self._layer(outcome, Bernoulli(), features, filter=where, optional=optional)

    def _amount(self, outcome: str, features: list[str], where: Any, **more: Any) -> Layer:
        more = {"scale": "price", "optional": True} | more
        return self._layer(outcome, self.amounts, features, filter=where, **more)

    def _share(self, outcome: str, features: list[str], where: Any, **more: Any) -> Layer:
        return self._layer(outcome, self.shares, features, filter=where, optional=True, **more)

    def _cash_layers(self, seen: list[str], brief: list[str]) -> list[Layer]:
        """Close, payment and size (Crevecoeur 2020, section 3.2.1), and recoveries."""
        closing = ["close", *(f"close:{x}" for x in ("age", "log_paid", "log_reserve", "open"))]
        timed, stages = [*seen, "season"], {"": 0, "final_": 1}
        sizes = [
            self._amount("size", seen, _where(payment=1, close=close), name=f"{stage}size")
            for stage, close in stages.items()
        ]
        if self.history.has_reserves:
            # A payment is a share of the case reserve, or all of it and more. One distribution
            # for both would pay multiples of large reserves, which compounds along a path.
            sizes = [self._flag("overrun", [*seen, *closing], _where(payment=1, reserved=1))]
            for stage, close in stages.items():
                within = _where(payment=1, close=close, overrun=0, reserved=1)
                beyond = _where(beyond=1, close=close)
                more = {
                    "base": "reserve",
                    "derive": _beyond_reserve,
                    "name": f"{stage}overrun_size",
                }
                sizes.append(
                    self._share("size", seen, within, scale="reserve", name=f"{stage}size")
                )
                sizes.append(self._amount("size", seen, beyond, **more))
        return [
            self._layer("close", Bernoulli(), timed, least="least_closing"),
            self._flag("payment", [*timed, *closing], None, optional=False),
            *(replace(layer, cash=int(layer.outcome == "size")) for layer in sizes),
            self._flag("recovery", [*brief, "close"], _where(payment=0)),
            self._amount("recovered", [*brief, "close"], _where(recovery=1), cash=-1),
        ]

    def update_layers(self) -> list[Layer]:
        """With case reserves, the five layers that move them follow (Figure 4.4b)."""
        reserves = self.history.has_reserves
        past = ["age", "open", "idle", "log_paid", "log_payments", "log_last_size", "log_reserve"]
        past += ["share_paid", "log_growth"] if reserves else []
        seen = [*self._claim, *past, "open:age", "open:log_paid", *self._by_group("age")]
        seen += self._by_group("log_reserve" if reserves else "log_last_size")[:1]
        brief = ["segment", "age", "open", "log_paid", "log_last_size"]
        layers = self._cash_layers(seen, brief)
        if not reserves:
            return layers
        paid = ["payment", "log_size", "log_left", "log_used"]
        past = ["age", "open", "log_paid", "log_payments", "share_paid", "log_growth"]
        # No calendar level: held for the future, one period's revisions would recur in all.
        seen = [*(x for x in self._claim if x != "calendar"), *past, *paid, "payment:log_left"]
        changing = self._flag("reserve_change", seen, _where(close=0))
        return [
            *layers,
            replace(changing, derive=_after_payment),
            self._flag("reserve_to_zero", paid, _where(reserve_change=1, has_left=1)),
            self._flag("reserve_up", seen, _where(reserve_change=1, reserve_to_zero=0, has_left=1)),
            self._amount("increase", seen, _where(rises=1), derive=_direction),
            self._share("decrease", seen, _where(falls=1), scale="left"),
        ]

    def report_layers(self) -> list[Layer]:
        """A claim's state at the end of its reporting period (Figure 4.4a)."""
        seen = [*self._claim, "age", *self._by_group("delay")[:1]]
        if not self.history.has_reserves:
            layers = self._cash_layers(seen, ["segment"])
        else:
            sized = [*seen, "log_incurred"]
            share = {"scale": "incurred", "cash": 1, "name": "share_paid"}
            layers = [
                self._flag("close", seen, None),
                self._flag("payment", seen, _where(close=1)),
                self._amount("size", seen, _where(payment=1), cash=1, name="final_size"),
                self._flag("estimate", seen, _where(close=0)),
                self._amount("excess", seen, _where(estimate=1, close=0)),
                replace(self._flag("part_paid", sized, _where(close=0)), derive=self._incurred),
                self._share("size", sized, _where(part_paid=1), **share),
            ]
        return [replace(x, name=f"initial_{x.label}", optional=True) for x in layers]

    def report_outcomes(self, records: State) -> State:
        still_open = 1 - records["close"]
        excess = (records["size"] + records["new_reserve"] - self.priority).clip(0) * still_open
        return {
            "excess": excess,
            "estimate": 1.0 * (excess > 0),
            "part_paid": records["payment"] * still_open,
            "payment": records["payment"] * (1 - still_open * self.history.has_reserves),
        }

    def _incurred(self, state: State) -> State:
        incurred = (state["excess"] + self.priority) * (1 - state["close"])
        if "new_reserve" in state:  # rounding must not push an observed share above 1
            incurred = np.maximum(incurred, state["size"] * state["part_paid"])
        return {"incurred": incurred, "log_incurred": np.log(incurred / state["price"] + _SMALL)}

    def reopening_layer(self) -> Layer:
        """A log link, so that the chance is a claim's own risk times its segment's hazard by
        time closed."""
        features = [*self._claim, "closed_for", "closed_at", "log_paid", "log_last_size"]
        features += [x for x in self._by_group("closed_for") if x.startswith("segment:")]
        learner = GLM(walks=("calendar",))
        return Layer("reopen", Poisson(), features, learner, optional=True)

    def next_state(self, state: State) -> State:
        """The state at the start of the next period, given this period's outcomes."""
        size, period, is_open = state["size"], state["period"], 1 - state["close"]
        reserve = state["reserve"]
        if "incurred" in state:
            reserve = (state["incurred"] - size).clip(0)
        elif "left" in state:
            kept = state["left"] * (1 - state["reserve_to_zero"])
            reserve = kept + state["increase"] - state["decrease"]
            reserve = reserve if self.indexation is None else reserve * self.indexation[period]
        pays = size > 0  # as a factor, which is much quicker than a choice at random
        return {
            "claim": state["claim"],
            "reported": state["reported"],
            "period": period + 1,
            "last_event": period,
            "open": is_open,
            "paid": state["paid"] + state["cash"],
            "reserve": reserve * is_open,
            "payments": state["payments"] + pays,
            "first_incurred": np.where(
                period == state["reported"], size + reserve * is_open, state["first_incurred"]
            ),
            "last_size": size * pays + state["last_size"] * ~pays,
            "last_paid": np.maximum(period * pays, state["last_paid"]),
        }


def _where(**values: int) -> Any:
    """A filter: all of these columns have these values."""
    return lambda state: reduce(and_, [state[k] == v for k, v in values.items()])


def _beyond_reserve(state: State) -> State:
    return {"beyond": (state["payment"] == 1) & ((state["overrun"] == 1) | ~state["reserved"])}


def _after_payment(state: State) -> State:
    """A payment first lowers the case reserve, to no less than nothing."""
    left, price = (state["reserve"] - state["size"]).clip(0), state["price"]
    log_size = np.log(state["size"] / price + _SMALL)
    return {
        "left": left,
        "has_left": left > 0,
        "log_left": np.log(left / price + _SMALL),
        "log_size": log_size,
        "log_used": (log_size - state["log_reserve"]).clip(-4, 2),
    }


def _direction(state: State) -> State:
    moves = (state["reserve_change"] == 1) & (state["reserve_to_zero"] == 0) & (state["close"] == 0)
    rises = moves & ((state["reserve_up"] == 1) | ~state["has_left"])
    return {"rises": rises, "falls": moves & ~rises}
