"""One recommended reserve: the fitted models, weighted by maturity, their record and the flags."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError, Skip
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import MEASURES, Forecast
from reserving_lib.domain.options import Options
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import ALL
from reserving_lib.evaluation.blending import review
from reserving_lib.evaluation.blending.blend import Blend, consensus
from reserving_lib.evaluation.blending.claim_reserves import scaled_claim_reserves
from reserving_lib.evaluation.blending.constants import Learned, learned
from reserving_lib.evaluation.blending.evidence import Evidence, Record
from reserving_lib.evaluation.blending.fallback import with_fallback
from reserving_lib.evaluation.blending.odd_cells import Refit, Restraint
from reserving_lib.evaluation.blending.panel import Panel
from reserving_lib.evaluation.diagnostics import Diagnostic, diagnose
from reserving_lib.evaluation.reinsurance.ceded import with_reinsurance
from reserving_lib.evaluation.selections import lapsed, with_selections
from reserving_lib.models import registry
from reserving_lib.models.base import one_thread
from reserving_lib.models.parts.adjustments import tail_warnings

NAME = "recommended"
DESCRIPTION = "The fitted models, weighted by maturity, their record and the flags, with a range."
BLENDED = {"ibnr_count": "claim counts", "total_paid": "payments", "incurred_change": "incurred"}
_MOST_FLAGS = 8
_FEWEST_YEARS = 1.0
_DIAGNOSTIC_COLUMNS = ["segment", "test", "statistic", "flagged", "message", "since", "size"]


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
    `settings` are the run's, for its judgement and for a model that must stand in. With `refit`,
    members that would repeat one odd cell of a triangle are fitted again to hold it back.
    """

    def __init__(
        self,
        options: Recommended | None = None,
        seed: int = 0,
        stated_tails: tuple[str, ...] = (),
        settings: Settings | None = None,
        constants: Learned | None = None,
        refit: Refit | None = None,
    ) -> None:
        self.options, self.seed, self.stated_tails = options or Recommended(), seed, stated_tails
        self.settings, self.constants = settings or Settings(), constants or learned()
        self._refit = refit
        self._records: dict[str, list[Record]] = {measure: [] for measure in BLENDED}

    def remember(self, forecasts: Mapping[str, Forecast], actuals: Actuals) -> None:
        """Take in an earlier date, as `recommend` does, without blending it."""
        for measure, members in self._members(forecasts).items():
            panel = Panel.of(members, measure)
            self._records[measure].append(Record(panel, consensus(panel, self.constants), actuals))

    def recommend(self, forecasts: Mapping[str, Forecast], actuals: Actuals) -> Forecast:
        """The blend at the forecasts' date.

        `actuals` are what came after that date. They do not touch this blend; a later one reads
        them only as far as its own date.
        """
        with one_thread():
            forecast = self._forecast(forecasts, *self.blends(forecasts))
        self.remember(forecasts, actuals)
        return forecast

    def blends(self, forecasts: Mapping[str, Forecast]) -> tuple[dict[str, Blend], list[str]]:
        """The workings of each measure's blend, and the warnings that they raise."""
        by_measure = self._members(forecasts)
        if not by_measure:
            raise Skip(
                "no model gives counts or amounts" if forecasts else "no model could be fitted"
            )
        snapshot = next(iter(forecasts.values())).snapshot
        diagnostics = diagnose(snapshot) if snapshot else []
        blends, warnings = {}, []
        for measure, members in by_measure.items():
            restraint = Restraint.of(members, measure, self._refit)
            applied = not any(self.options.pinned.get(name) for name in members)
            members = restraint.members if applied else members
            members, lacking = with_fallback(members, measure, self.settings)
            panel = Panel.of(members, measure)
            evidence = Evidence.at(panel, consensus(panel, self.constants), self._records[measure])
            warnings += lacking
            pinned = self._pinned(panel, warnings)
            choices = (pinned, measure in self.stated_tails, self.settings.judgement)
            blend = Blend(
                members, panel, evidence, diagnostics, self.constants, *choices, restraint.moves
            )
            warnings += restraint.warnings(next(iter(members.values())), blend.held_back, applied)
            blends[measure] = blend
        return blends, warnings

    def _members(self, forecasts: Mapping[str, Forecast]) -> dict[str, dict[str, Forecast]]:
        """By measure, the forecasts that give it. Incurred is blended only for want of payments."""
        if len({(f.evaluation_date, f.periods, f.segments) for f in forecasts.values()}) > 1:
            raise InputError("The forecasts to blend must come from one snapshot.")
        for first in list(forecasts.values())[:1]:
            period = int(first.periods.index(first.evaluation_date))
            if any(
                records and records[-1].panel.period >= period for records in self._records.values()
            ):
                raise InputError("Give the evaluation dates in order, oldest first.")
        giving = {m: {n: f for n, f in sorted(forecasts.items()) if m in f.flows} for m in BLENDED}
        if any("paid" in forecast.to_date for forecast in forecasts.values()):
            del giving["incurred_change"]
        return {measure: members for measure, members in giving.items() if members}

    def _pinned(self, panel: Panel, warnings: list[str]) -> Floats | None:
        pinned = self.options.pinned
        weights = np.array([pinned.get(name, 0.0) for name in panel.names])
        if absent := [
            name for name, weight in pinned.items() if weight and name not in panel.names
        ]:
            instead = (
                "the other pinned models share its weight"
                if weights.any()
                else "the backtests set the weights"
            )
            warnings.append(
                f"The pinned {' and '.join(absent)} gives no {BLENDED[panel.measure]} here, "
                f"so {instead}."
            )
        for name, weight, fitted in zip(panel.names, weights, panel.fitted, strict=True):
            if weight and not fitted.all():
                segments = ", ".join(np.array(panel.segments)[~fitted])
                warnings.append(
                    f"The pinned {name} is skipped for {segments}, where others stand in."
                )
        return weights if weights.any() else None

    def _forecast(
        self, fitted: Mapping[str, Forecast], blends: Mapping[str, Blend], warnings: list[str]
    ) -> Forecast:
        def flows_of(measure: str, blend: Blend) -> dict[str, Flows]:
            seed = [self.seed, blend.panel.period % 2**31, MEASURES.index(measure)]
            return blend.flows(np.random.default_rng(seed))

        with ThreadPoolExecutor(2) as threads:
            flows = dict(ChainMap(*threads.map(flows_of, blends, blends.values())))
        main = blends.get("total_paid") or list(blends.values())[-1]
        first = next(iter(main.forecasts.values()))
        tables = {
            name: pd.concat(parts, ignore_index=True)
            for name, parts in _tables(blends, first).items()
        }
        tables["diagnostics"] = _diagnostics_table(main.diagnostics)
        notes = [f"The weights are pinned in the settings: {self.options.reason}"]
        forecast = replace(
            first,
            model=NAME,
            flows={measure: flows[measure] for measure in MEASURES if measure in flows},
            tables=tables,
            notes=tuple(notes * any(blend.pinned is not None for blend in blends.values())),
            warnings=(),
            skipped={},
            basis="paid",
            unread=None,
        )
        warnings += _flags(main.diagnostics)
        warnings += [
            f"The recommended {BLENDED[measure]} include {added:,.0f} for the backlog, which the "
            "models miss."
            for measure, blend in blends.items()
            if (added := blend.backlog.added.sum())
        ]
        forecast = with_selections(forecast, {**main.forecasts, **fitted}, self.settings.selection)
        if "total_paid" in flows and first.snapshot:
            columns = review.yardsticks(forecast, first.snapshot)
            warnings += lapsed(self.settings.selection, first.snapshot)
            warnings += review.far_from_yardsticks(forecast, columns, main)
            warnings += review.unreserved(forecast, columns) + review.without_unreported(forecast)
            tables = {**forecast.tables, "comparison": review.comparison(forecast, columns)}
            forecast = replace(forecast, tables=tables | _claim_reserves(forecast, main))
            forecast = with_reinsurance(forecast, self.settings.reinsurance, self.seed)
            warnings += forecast.warnings
        valuation = self.settings.valuation
        for measure, stated in (
            ("total_paid", valuation.tail),
            ("ibnr_count", valuation.count_tail),
        ):
            # Where none is stated, the members' own tails may have given the blend one.
            if (
                measure in flows
                and first.snapshot
                and (stated or not (flows[measure].runs_off or measure in self.stated_tails))
            ):
                warnings += tail_warnings(first.snapshot, measure, stated)
        if main.evidence.years < _FEWEST_YEARS:
            warnings.append(
                f"With {len(main.evidence.cases)} earlier evaluation dates there are too few "
                "backtests to adapt the weights and the range to this book. A longer history "
                "mends that."
            )
        return replace(forecast, warnings=tuple(dict.fromkeys(warnings)))


def _tables(blends: Mapping[str, Blend], like: Forecast) -> dict[str, list[pd.DataFrame]]:
    tables: dict[str, list[pd.DataFrame]] = {"weights": [], "origin_weights": [], "calibration": []}
    for measure, blend in blends.items():
        panel, terms = blend.panel, blend.terms
        segments, names = (np.array(each, dtype=object) for each in (panel.segments, panel.names))
        segment, member = np.nonzero(panel.fitted.T)
        keys = {"measure": measure, "segment": segments[segment], "model": names[member]}
        weights = pd.DataFrame(keys | {"weight": blend.shares[member, segment]})
        tables["weights"].append(weights)
        by_origin = weights.loc[weights.index.repeat(len(like.origins))].assign(
            accident_period=np.tile(like.origins, len(weights)),
            weight=blend.weights[member, segment].ravel(),
        )
        tables["origin_weights"].append(by_origin)
        columns = {
            "backtests": len(blend.evidence.cases),
            "miss": terms.miss(blend.spread),
            "correlation": blend.evidence.correlation(),
            "own_error": terms.own_error(blend.spread),
            "disagreement": np.sqrt(blend.spread.disagreement) * terms.disagreement,
            "tail_error": terms.tail,
            "flag_error": terms.flags,
        }
        tables["calibration"].append(
            pd.DataFrame({"measure": measure, "segment": segments} | columns)
        )
    return tables


def _flags(diagnostics: Sequence[Diagnostic]) -> list[str]:
    flagged = sorted(
        (each for each in diagnostics if each.flagged), key=lambda each: -abs(each.statistic)
    )
    messages = [
        f"Flag: {f.message}" if f.segment == ALL else f"Flag in {f.segment}: {f.message}"
        for f in flagged
    ]
    more = len(messages) - _MOST_FLAGS
    return messages[:_MOST_FLAGS] + [f"Flags: {more} more stand in the table diagnostics."] * (
        more > 0
    )


def _diagnostics_table(diagnostics: Sequence[Diagnostic]) -> pd.DataFrame:
    table = pd.DataFrame(map(asdict, diagnostics), columns=_DIAGNOSTIC_COLUMNS)
    return table.astype(
        {"flagged": bool, "statistic": float, "size": float, "since": "datetime64[s]"}
    )


def _claim_reserves(forecast: Forecast, blend: Blend) -> dict[str, pd.DataFrame]:
    listing = [
        (share, name)
        for share, (name, member) in zip(
            blend.shares.sum(axis=1), blend.forecasts.items(), strict=True
        )
        if "claim_reserves" in member.tables
    ]
    if not listing or "rbns_paid" not in forecast.flows or forecast.snapshot is None:
        return {}
    table = blend.forecasts[max(listing)[1]].tables["claim_reserves"]
    rbns = forecast.flows["rbns_paid"].expected.sum(axis=2)
    return {"claim_reserves": scaled_claim_reserves(table, rbns, forecast.snapshot)}
