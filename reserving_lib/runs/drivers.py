"""What moved a reserve other than the data: it is made again on the earlier date's basis."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.booking.book import book
from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.booking.record import PastDate
from reserving_lib.domain.arrays import Floats, normalised
from reserving_lib.domain.basis import Basis, as_it_stood
from reserving_lib.domain.errors import InputError, Skip
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.runs.fits import fitted
from reserving_lib.runs.planning import result_options
from reserving_lib.warehouse.clean_data import CleanData
from reserving_lib.warehouse.results import Result

# They bear on no gross reserve before selections, or only name what the other options hold.
_ASIDE = ("selection", "reinsurance", "report", "assumptions", "accounts", "seed", "draws")


@dataclass
class Drivers:
    """Of one date. Each gives amounts on the axes of that date's forecasts."""

    data: CleanData
    _snapshots: dict[Any, Snapshot] = field(default_factory=dict)
    _refits: dict[Any, Forecast | None] = field(default_factory=dict)

    def of(
        self,
        now: Result,
        forecast: Forecast,
        earlier: Result,
        names: Mapping[str, str],
        measure: str,
    ) -> dict[str, Floats]:
        """`names` are today's for the earlier date's segments."""
        home, record, found = now.home, now.record, {}
        plan, forecast = home.plan(record.plan), forecast.unselected or forecast
        old = as_it_stood(
            plan.settings, home.plan(earlier.record.plan).settings, earlier.record.evaluation_date
        )
        members = [Result(home, each) for each in record.inputs]
        today = {
            r.record.model: r for r in members if r.record.evaluation_date == record.evaluation_date
        }
        fits = {name: result.forecast(draws=False) for name, result in today.items()}
        weights, again = now.table("origin_weights"), None
        if record.model != RECOMMENDED:
            again = self._refit(now, old)
        elif self._differs(now, old) or any(self._differs(each, old) for each in today.values()):
            snapshot = self._snapshot(now, old)
            fits = {
                n: replace(self._refit(r, old) or fits[n], snapshot=snapshot)
                for n, r in today.items()
                if self._is_fitted(r, old)
            }
            with suppress(Skip, InputError):
                chosen = {n: f for n, f in fits.items() if n in plan.models}
                spare = {n: f for n, f in fits.items() if n not in plan.models}
                again = book(
                    chosen, Basis.of(old, record.evaluation_date), self._past(members, now), spare
                )
                weights, again = again.tables["origin_weights"], again.unselected or again
        if again is not None and measure in again.flows and again.segments == forecast.segments:
            (whole, judged), (was, was_judged) = (
                _reserves(each, measure) for each in (forecast, again)
            )
            found = {
                "changed_assumptions": whole - judged - (was - was_judged),
                "judgement": judged - was_judged,
            }
        if record.model == RECOMMENDED and len(before := earlier.table("origin_weights")):
            pair = (weights, before.replace({"segment": dict(names)}))
            found["changed_weights"] = _reweighted(forecast, fits, measure, *pair)
        return {
            driver: np.where(np.abs(cells) > 0.005, cells, 0.0) for driver, cells in found.items()
        }

    def _differs(self, result: Result, old: Settings) -> bool:
        record = result.record
        try:
            options = result_options(old, record.model, record.evaluation_date)
        except InputError:  # its benchmark's file is gone
            return False
        return _bearing(options) != _bearing(record.options)

    def _snapshot(self, result: Result, old: Settings) -> Snapshot:
        limits = (result.record.evaluation_date, old.valuation.lag_days, old.valuation.window_years)
        if limits not in self._snapshots:
            self._snapshots[limits] = self.data.snapshot(*limits)
        return self._snapshots[limits]

    def _is_fitted(self, result: Result, old: Settings) -> bool:
        return not self._differs(result, old) or self._refit(result, old) is not None

    def _refit(self, result: Result, old: Settings) -> Forecast | None:
        """None where the basis is the same to it, or the earlier one gave it no figure."""
        if not self._differs(result, old):
            return None
        record = result.record
        key = (record.model, str(result_options(old, record.model, record.evaluation_date)))
        if key not in self._refits:
            self._refits[key] = None
            with suppress(Skip):
                made = fitted(old, record.model, self._snapshot(result, old))
                self._refits[key] = made.forecast.without_draws()
        return self._refits[key]

    def _past(self, members: list[Result], now: Result) -> list[PastDate]:
        return [
            PastDate.of(
                {r.record.model: r.forecast(draws=False) for r in own}, self.data.actuals(day)
            )
            for day, own in groupby(members, lambda each: each.record.evaluation_date)
            if day < now.record.evaluation_date
        ]


def _bearing(options: Mapping[str, Any]) -> dict[str, Any]:
    usual = {key: value for key, value in options.items() if key not in (*_ASIDE, "segments")}
    own = {name: _bearing(each) for name, each in options.get("segments", {}).items()}
    return usual | {
        "segments": {name: each for name, each in own.items() if each != usual | {"segments": {}}}
    }


def _reserves(forecast: Forecast, measure: str) -> tuple[Floats, Floats]:
    whole = forecast.flows[measure].expected.sum(axis=2)
    judged = forecast.included.get("judgement") if measure == "total_paid" else None
    return whole, 0 * whole if judged is None else judged.sum(axis=2)


def _reweighted(
    like: Forecast,
    fits: Mapping[str, Forecast],
    measure: str,
    now: pd.DataFrame,
    before: pd.DataFrame,
) -> Floats:
    """The methods' reserves of today under today's weights, less under the earlier ones."""
    fits = {name: each for name, each in fits.items() if measure in each.flows}
    axes = (
        pd.Index(list(fits)),
        pd.Index([n.casefold() for n in like.segments]),
        pd.Index(like.origins),
    )

    def placed(rows: pd.DataFrame) -> Floats:
        rows = rows[rows["measure"] == measure]
        keys = rows["model"], rows["segment"].str.casefold(), as_days(rows["accident_period"])
        at = np.array([axis.get_indexer(key) for axis, key in zip(axes, keys, strict=True)])
        weights, kept = np.zeros(tuple(map(len, axes))), (at >= 0).all(axis=0)
        weights[tuple(at[:, kept])] = rows["weight"].to_numpy()[kept]
        return normalised(
            weights * np.array([f.fitted_segments(measure) for f in fits.values()])[..., None]
        )

    cells = (each.own(measure) for each in fits.values())
    reserves, was = np.array([(c - like.past_edge(c)).sum(axis=2) for c in cells]), placed(before)
    return ((placed(now) - was) * reserves).sum(axis=0) * was.any(axis=0)
