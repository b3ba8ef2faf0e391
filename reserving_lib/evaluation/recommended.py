"""One recommended reserve: the fitted models, weighted by how they did before."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError, Skip
from reserving_lib.domain.flows import Errors, Flows, with_total
from reserving_lib.domain.forecast import MEASURES, Forecast
from reserving_lib.domain.options import Options
from reserving_lib.evaluation.blend import Mixture, mean_of, on_one_tail, split_total
from reserving_lib.evaluation.evidence import Evidence, Record
from reserving_lib.models import registry

NAME = "recommended"
DESCRIPTION = "The fitted models, weighted by their backtests, with a range widened by past misses."
BLENDED = {"ibnr_count": "claim counts", "total_paid": "payments"}
_FEWEST_YEARS = 1.5


class Recommended(Options):
    """The `[models.recommended]` settings: a pinned model or pinned weights, and why."""

    model: str | None = None
    weights: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    reason: str = ""

    @model_validator(mode="after")
    def _pin_is_whole(self) -> Self:
        if self.model and self.weights:
            raise ValueError("give either model or weights, not both")
        for name in self.pinned:
            registry.model_class(name)
        if self.pinned and not sum(self.pinned.values()) > 0:
            raise ValueError("weights must not all be zero")
        if self.pinned and not self.reason.strip():
            raise ValueError("a pinned model or weights need a reason, which the report prints")
        return self

    @property
    def pinned(self) -> dict[str, float]:
        return {self.model: 1.0} if self.model else self.weights


class Recommender:
    """Give it each evaluation date's forecasts, oldest first.

    `stated_tails` names the measures, ibnr_count or total_paid, for which the run states a tail.
    """

    def __init__(
        self, options: Recommended | None = None, seed: int = 0, stated_tails: tuple[str, ...] = ()
    ) -> None:
        self.options, self.seed, self.stated_tails = options or Recommended(), seed, stated_tails
        self._records: dict[str, list[Record]] = {measure: [] for measure in BLENDED}

    def recommend(self, forecasts: Mapping[str, Forecast], actuals: Actuals) -> Forecast:
        """The blend at the forecasts' date.

        `actuals` are what came after that date. They do not touch this blend; a later one reads
        them only as far as its own date.
        """
        if not forecasts:
            raise Skip("no model could be fitted")
        forecasts = dict(sorted(forecasts.items()))
        first = next(iter(forecasts.values()))
        period = int(first.periods.index(first.evaluation_date))
        if any(records and records[-1].period >= period for records in self._records.values()):
            raise InputError("Give the evaluation dates in order, oldest first.")
        if len({(f.evaluation_date, f.segments) for f in forecasts.values()}) > 1:
            raise InputError("The forecasts to blend must come from one snapshot.")
        result = _Result()
        for measure in BLENDED:
            members = {name: f for name, f in forecasts.items() if measure in f.flows}
            if members:
                self._blend(measure, members, actuals, period, result)
        if not result.flows:
            raise Skip("no fitted model gives claim counts or total payments")
        return replace(
            first,
            model=NAME,
            flows={
                measure: result.flows[measure] for measure in MEASURES if measure in result.flows
            },
            tables={name: pd.DataFrame(rows) for name, rows in result.tables.items()},
            warnings=tuple(dict.fromkeys(result.warnings)),
            notes=tuple(dict.fromkeys(result.notes)),
        )

    def _blend(
        self,
        measure: str,
        forecasts: dict[str, Forecast],
        actuals: Actuals,
        period: int,
        result: "_Result",
    ) -> None:
        first, names = next(iter(forecasts.values())), list(forecasts)
        segments, year = first.segments, first.periods.per_year
        evidence = Evidence.at(period, self._records[measure], year)
        weights = self._pinned(measure, names, len(segments), result)
        if weights is None:
            weights = np.column_stack([evidence.model_weights(names, s) for s in segments])
        draws = min(len(f.flows[measure].by_period) for f in forecasts.values())
        own = [_first_draws(f.flows[measure], draws) for f in forecasts.values()]
        members = on_one_tail(own, weights, measure in self.stated_tails)
        mixture, expected = Mixture.of(weights, draws), mean_of(members, weights)
        plain = mixture.take(members, expected)
        miss = np.array([evidence.miss(segment) for segment in segments])
        rng = np.random.default_rng([self.seed, period % 2**31, MEASURES.index(measure)])
        mixture = mixture.widened(plain, miss, evidence.correlation(), rng)
        blended = mixture.take(members, expected)
        result.flows[measure] = replace(blended, errors=_errors(blended, own, weights))
        if measure == "total_paid":
            parts = [
                (flow, _first_draws(f.flows["ibnr_paid"], draws))
                if "ibnr_paid" in f.flows
                else None
                for flow, f in zip(own, forecasts.values(), strict=True)
            ]
            result.flows |= split_total(blended, members, parts, weights, mixture)
        if evidence.years < _FEWEST_YEARS:
            result.warnings.append(
                f"With {evidence.dates} earlier evaluation dates there are too few backtests to "
                "calibrate the range, which may be too narrow. A longer history mends that."
            )
        for at, segment in enumerate(segments):
            key = {"measure": measure, "segment": segment}
            result.tables["weights"] += [
                key | {"model": name, "weight": weight}
                for name, weight in zip(names, weights[:, at], strict=True)
            ]
            result.tables["calibration"].append(
                key
                | {
                    "backtests": evidence.dates,
                    "miss": miss[at],
                    "correlation": evidence.correlation(),
                }
            )
        self._remember(measure, period, first, dict(zip(names, own, strict=True)), plain, actuals)

    def _pinned(
        self, measure: str, names: list[str], segments: int, result: "_Result"
    ) -> Floats | None:
        pinned = self.options.pinned
        if not pinned:
            return None
        weights = np.array([pinned.get(name, 0.0) for name in names])
        if absent := [name for name, weight in pinned.items() if weight and name not in names]:
            instead = (
                "the other pinned models share its weight"
                if weights.any()
                else "the backtests set the weights"
            )
            result.warnings.append(
                f"The pinned {' and '.join(absent)} gives no {BLENDED[measure]} here, so {instead}."
            )
        if not weights.any():
            return None
        result.notes.append(f"The weights are pinned in the settings: {self.options.reason}")
        return np.tile((weights / weights.sum())[:, None], (1, segments))

    def _remember(
        self,
        measure: str,
        period: int,
        first: Forecast,
        flows: dict[str, Flows],
        plain: Flows,
        actuals: Actuals,
    ) -> None:
        year = max(min(first.periods.per_year, actuals.observed), 0)
        plain = plain.with_horizon(year)
        record = Record(
            period,
            first.segments,
            {name: flow.with_horizon(year).expected[:, :, :-1] for name, flow in flows.items()},
            actuals.cut(year).array(measure, first.segments, len(first.origins))[:-1],
            plain.expected[:, :, :-1].sum(axis=1).cumsum(axis=1),
            plain.by_period[:, :, :-1].cumsum(axis=2).std(axis=0),
        )
        self._records[measure].append(record)


class _Result:
    def __init__(self) -> None:
        self.flows: dict[str, Flows] = {}
        self.tables: dict[str, list[dict[str, object]]] = {"weights": [], "calibration": []}
        self.warnings: list[str] = []
        self.notes: list[str] = []


def _first_draws(flow: Flows, draws: int) -> Flows:
    return replace(flow, by_period=flow.by_period[:draws], by_origin=flow.by_origin[:draws])


def _errors(blended: Flows, members: list[Flows], weights: Floats) -> Errors | None:
    """Process error as the models state it; all the rest of the range is estimation error."""
    stated = np.array([flow.errors is not None for flow in members])
    if not stated.any():
        return None
    variances = np.array([flow.errors.process_sd[:-1] ** 2 for flow in members if flow.errors])
    process = with_total(np.average(variances, axis=0, weights=weights[stated] + 1e-12))
    whole = with_total(blended.by_period.sum(axis=2), axis=1).var(axis=0)
    process = np.minimum(process, whole)
    return Errors(np.sqrt(process), np.sqrt(whole - process))
