"""Unreported claims, and prices from the same fit (Crevecoeur 2020, section 4.3)."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.flows import Flows
from reserving_lib.learning.encoder import distinct_rows
from reserving_lib.models import registry
from reserving_lib.models.development.fitted import DevelopmentFit
from reserving_lib.models.development.options import OccurrenceOptions
from reserving_lib.models.development.paths import Step
from reserving_lib.models.development.tallies import new_claims
from reserving_lib.models.development.terms import State, as_state, take

_LEAST_CLAIMS_A_PROFILE = 100


class OccurrenceDevelopmentFit(DevelopmentFit):
    """An excess-of-loss layer pays the part of each claim between `deductible` and `limit`.

    Prices are for accidents of the first future period, undiscounted, in money of the day paid.
    """

    has_whole_workload: ClassVar[bool] = True
    model: OccurrenceOptions

    def counts(self, draws: int) -> Flows:
        return self.model.named_counts(self.snapshot, self.seed, draws)

    def severity(self, route: Literal["new", "open"] = "new", paths: int = 200) -> pd.DataFrame:
        """A weighted sample of ultimate claim sizes: `segment`, `size` and `weight`.

        "new" simulates 100 × `paths` claims from the ground up. "open" takes settled claims as
        they are and each open one's paths with weight 1 / paths, as in eq. 4.5.
        """
        if route not in ("new", "open") or paths < 1:
            raise InputError("Give the route 'new' or 'open', and at least 1 path.")
        rng = np.random.default_rng([self.seed, 2])
        if route == "new":
            pool = self._population(rng)
            claims = take(pool, rng.integers(0, len(pool["claim"]), 100 * paths))
            claim, size = claims["claim"], self._costs(claims, lambda steps: steps, rng, "cash")
            weight = np.ones(len(size))
        else:
            listed, paid = self.open_claims, self.start["paid"]
            settled = np.setdiff1d(np.arange(len(paid)), listed)
            future = self._tallies(paths, None, False, rng)[0].by_claim
            claim = np.append(settled, np.tile(listed, paths))
            size = paid[claim] + np.append(np.zeros(len(settled)), future)
            weight = np.append(np.ones(len(settled)), np.full(future.size, 1 / paths))
        segment = self.snapshot.claims["segment"].array[claim]
        return pd.DataFrame({"segment": segment, "size": size, "weight": weight})

    def pure_premium(
        self, deductible: float = 0.0, limit: float = np.inf, claims: int = 200_000
    ) -> pd.DataFrame:
        """Each policy's yearly `frequency` per unit insured, mean `severity`, and their product.

        A simulated claim takes the policy's value of any feature that both have. Its reporting
        delay and its other features come from a claim of the policy's segment.
        """
        ceded, rng = self._ceded(deductible, limit), np.random.default_rng([self.seed, 3])
        snapshot, model = self.snapshot, self.model
        counted = registry.create(model.counts, model.count_options).fit(snapshot, self.seed)
        table = counted.forecast(2).tables.get("policy_ibnr")
        if table is None:
            raise InputError(
                "A pure premium needs policies, claims that name them, and a count model that "
                "gives policy_ibnr, such as occurrence_em. Without them, see severity()."
            )
        table = table.sort_values(["policy_id", "accident_period"])
        table = table.drop_duplicates("policy_id", keep="last")
        terms = snapshot.policies.sort_values("start_date", kind="stable")
        terms = terms.drop_duplicates("policy_id", keep="last").reset_index(names="row")
        row = terms.set_index("policy_id")["row"][table["policy_id"]].to_numpy()
        features = snapshot.policy_features.add_prefix("x_")
        shared = features[[name for name in features if name in self.history.features]]
        segment = pd.Categorical(snapshot.policies["segment"], snapshot.segments).codes
        profiles, profile = distinct_rows(shared.assign(in_segment=segment).iloc[row])
        each = max(claims // len(profiles), _LEAST_CLAIMS_A_PROFILE)
        new = take(
            as_state(profiles, self.history.levels, False), np.arange(len(profiles)).repeat(each)
        )
        pool = self._population(rng)
        new |= take(pool, self._members(pool["claim"], new.pop("in_segment"), rng))
        severity = self._costs(new, ceded, rng, "expected_cash").reshape(-1, each).mean(axis=1)
        prices = table[["policy_id", "frequency"]].assign(severity=severity[profile])
        prices["pure_premium"] = prices["frequency"] * prices["severity"]
        return prices.reset_index(drop=True)

    def excess_of_loss_reserve(
        self, deductible: float, limit: float = np.inf, paths: int = 500
    ) -> pd.DataFrame:
        """What the layer has still to pay, path by path, with parameter error and shocks."""
        if paths < 2:
            raise InputError(f"paths must be at least 2, got {paths}.")
        ceded, rng = self._ceded(deductible, limit), np.random.default_rng([self.seed, 4])
        tallies = self._tallies(paths, self.counts(paths), True, rng, ceded)
        rbns, ibnr = (tally.paid.by_period.sum(axis=(1, 2)) for tally in tallies)
        rows = [
            (measure, drawn.mean(), drawn.std(), *np.quantile(drawn, [0.05, 0.95]))
            for measure, drawn in (
                ("rbns_paid", rbns),
                ("ibnr_paid", ibnr),
                ("total_paid", rbns + ibnr),
            )
        ]
        return pd.DataFrame(rows, columns=["measure", "mean", "sd", "q05", "q95"])

    def _ceded(self, deductible: float, limit: float) -> Callable[[Iterable[Step]], Iterable[Step]]:
        if not 0 <= deductible < limit:
            raise InputError(f"A layer needs 0 ≤ deductible < limit, got {deductible}, {limit}.")

        def ceded(steps: Iterable[Step]) -> Iterator[Step]:
            for step in steps:
                before = (step.paid - step.cash).clip(deductible, limit)
                cash = step.paid.clip(deductible, limit) - before
                yield replace(step, cash=cash, expected_cash=cash)

        return ceded if deductible > 0 or limit < np.inf else lambda steps: steps

    def _population(self, rng: np.random.Generator) -> State:
        """The reported claims and one draw of the unreported, which adds the long delays."""
        claim = [np.arange(len(self.snapshot.claims))]
        delay = [self.history.claims["delay"]]
        segment = self.snapshot.segment_index
        for new, _ in new_claims(self.simulator, segment, self.counts(2), 1, False, rng):
            claim.append(new["claim"])
            delay.append(new["delay"])
        return {"claim": np.concatenate(claim), "delay": np.concatenate(delay)}

    def _members(self, pool: Ints, wanted: Floats, rng: np.random.Generator) -> Ints:
        """Positions in the pool of claims of these segments; any claim where there is none."""
        chosen = rng.integers(0, len(pool), len(wanted))
        segment = self.snapshot.segment_index[pool]
        for one in np.unique(segment):
            mine = wanted == one
            chosen[mine] = rng.choice(np.flatnonzero(segment == one), np.count_nonzero(mine))
        return chosen

    def _costs(
        self,
        claims: State,
        ceded: Callable[[Iterable[Step]], Iterable[Step]],
        rng: np.random.Generator,
        amount: str,
    ) -> Floats:
        row = np.arange(len(claims["claim"]))
        period = self.history.size + np.expm1(claims["delay"]).round().astype(np.int64)
        period = period.clip(max=self.history.size + self.simulator.horizon - 1)
        new, costs = claims | {"period": period, "path": 0 * row, "row": row}, np.zeros(len(row))
        for step in ceded(self.simulator.new(new, rng)):
            costs[step.row] += getattr(step, amount)
        return costs
