"""A fitted time change model: its forecast by period and by day."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.options import hint
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.kernels.time_change import FIRST_WEEK
from reserving_lib.learning.encoder import Encoder
from reserving_lib.models.base import Fit
from reserving_lib.models.calendar import daily
from reserving_lib.models.calendar.batches import batch_size
from reserving_lib.models.calendar.bins import find_bins
from reserving_lib.models.calendar.design import CohortDesign, DayDesign
from reserving_lib.models.calendar.holidays import holiday_kinds
from reserving_lib.models.calendar.likelihood import Points
from reserving_lib.models.calendar.options import TimeChangeOptions
from reserving_lib.models.calendar.pace import with_pace
from reserving_lib.models.calendar.pools import THIN, pools
from reserving_lib.models.calendar.segment import SegmentFit
from reserving_lib.models.calendar.shares import Shares
from reserving_lib.models.parts.counts import DelayLaw, Exposure, Groups, Reports, count_flows
from reserving_lib.models.parts.counts.exposure import first_steps
from reserving_lib.models.parts.counts.future_reports import Cohorts, estimate_cohorts
from reserving_lib.models.parts.counts.laws import VariedLaw
from reserving_lib.models.parts.segments import about

_VARIANTS = 100
_GROUPS = 12
_BATCHED = 5  # so many reports that count as one are worth a warning


class TimeChangeFit(Fit[TimeChangeOptions]):
    uses_late_reports: ClassVar[bool] = True

    def __init__(
        self, model: TimeChangeOptions, snapshot: Snapshot, seed: int, warm: "TimeChangeFit | None"
    ) -> None:
        super().__init__(model, snapshot, seed)
        if warm is not None and warm.snapshot.reports_until > snapshot.reports_until:
            raise InputError("A warm start must not have seen later reports than the new fit.")
        self.reports = reports = Reports.of(snapshot, model.features)
        self.longest = reports.last_step + round(365.25 * model.tail_years)
        days = as_days(snapshot.start) + np.arange(reports.steps + self.longest + FIRST_WEEK + 2)
        holiday = holiday_kinds(
            days, model.country, model.subdivision, model.holidays, model.unofficial_holidays
        )
        breaks = sorted({d for d in model.breaks if snapshot.start < d <= snapshot.reports_until})
        self._edges = self.longest - first_steps(snapshot)
        has_level = model.occurrence != "gross_up"
        exposure = Exposure.of(snapshot, model.occurrence).by_step if has_level else None
        self.pools, found = pools(reports), dict[int, SegmentFit]()
        self._batches = np.ones(len(snapshot.segments))
        for pool in self.pools:
            members = np.flatnonzero(np.isin(reports.segment, pool))
            points = Points.of(reports, members)
            cells = np.isin(reports.profile, members, kind="table")
            starts = find_bins(reports.delay[cells], reports.count[cells], model.delay_bins)
            self._batches[pool] = batch = batch_size(reports, cells)
            by_day = DayDesign.of(model, days, reports.last_step, holiday, starts, breaks, batch)
            values = reports.profiles.iloc[members]
            if len(pool) > 1:
                names = np.array(snapshot.segments)[reports.segment[members]]
                values = values.assign(**{"of the segment": names})
            encoder = Encoder.fit(values, reports.claims_by_profile[members], 40)
            cohorts = CohortDesign.of(model, days[: reports.steps], encoder)
            parts = (points, by_day, cohorts, members, cohorts.of_profile(values))
            earlier = warm and warm._segment_named(snapshot.segments[pool[0]])
            stated = model.distribution or (earlier.distribution if earlier else None)
            earlier = earlier if earlier and earlier.distribution == stated else None
            fits = [
                SegmentFit.fit(*parts, distribution, earlier)
                for distribution in ([stated] if stated else ["exponential", "lognormal"])
            ]
            best = min(fits, key=lambda fit: fit.criterion)
            paced = with_pace(best, reports, exposure, int(self._edges[pool].max()), batch)
            found |= dict.fromkeys(pool.tolist(), paced)
        self.segments = dict(sorted(found.items()))

    def _segment_named(self, name: str) -> SegmentFit | None:
        names = self.snapshot.segments
        return self.segments.get(names.index(name)) if name in names else None

    def _law(self, coefficients: Callable[[SegmentFit], Floats]) -> VariedLaw:
        laws: dict[int, Shares] = {}
        for pool in self.pools:
            fit = self.segments[pool[0]]
            shares = Shares(fit, coefficients(fit), [] if len(pool) > 1 else None)
            laws |= dict.fromkeys(pool.tolist(), shares)
        # Not through `self`, which keeps the law: the circle would keep the snapshot in memory.
        segments, edges = self.reports.segment, self._edges

        def share_reported(profiles: Ints, steps: Ints, delays: Ints) -> Floats:
            segment = int(segments[profiles[0]])
            return laws[segment](profiles, steps, delays, int(edges[segment]))

        return share_reported

    @cached_property
    def law(self) -> DelayLaw:
        only = self._law(lambda fit: fit.solution.coefficients[None])
        return lambda *cohorts: only(*cohorts)[0]

    @cached_property
    def groups(self) -> Groups:
        speed = np.zeros(len(self.reports.profiles))
        for fit in (self.segments[pool[0]] for pool in self.pools):
            speed[fit.profiles] = Shares(fit, fit.solution.coefficients[None]).speeds[0]
        return Groups.of(self.reports, speed, _GROUPS, in_logs=True)

    @cached_property
    def cohorts(self) -> dict[int, Cohorts]:
        return estimate_cohorts(
            self.snapshot, self.reports, self.groups, self.law, self.model.occurrence
        )

    def unreported(self) -> float:
        """The expected IBNR count alone, which is much quicker than a forecast."""
        rest = sum(float(np.sum(c.occurrence.rate * (1 - c.share))) for c in self.cohorts.values())
        return rest + len(self.snapshot.late_claims)

    def _new_pace(self) -> Floats:
        """The claims that are unreported, but would not be had the pace never changed. It is
        negative where reporting has quickened; (segments, origins, 1)."""
        steady, steps = self._law(lambda fit: fit.at_one_pace[None]), np.arange(self.reports.steps)
        origin = Exposure.of(self.snapshot, self.model.occurrence).origin
        cells = np.zeros((len(self.snapshot.segments), len(self.snapshot.origins), 1))
        for segment, own in self.cohorts.items():
            share = steady(own.profiles, steps, self.reports.last_step - steps[:, None])[0, ..., 0]
            waiting = (own.occurrence.rate * (share - own.share)).sum(axis=0)
            cells[segment, :, 0] = np.bincount(origin, waiting, cells.shape[1])
        return cells

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        variants = self._law(lambda fit: fit.solution.sample(rng, min(draws, _VARIANTS)))
        model, parts = self.model, (self.snapshot, self.reports, self.groups, self.law)
        flows = count_flows(
            *parts,
            model.occurrence,
            variants,
            draws,
            rng,
            runs_off=model.tail_years > 0,
            cohorts=self.cohorts,
        )
        warnings = [
            f"The fit of {self.snapshot.segments[at]} did not converge."
            for at, fit in self.segments.items()
            if not fit.solution.converged
        ]
        batched = "they come in batches, so a new pace is followed less and the count is less sure"
        warnings += [
            about(self.snapshot.segments[at], "Reports", batched)
            for at in np.flatnonzero(self._batches > _BATCHED)
        ]
        warnings += Exposure.of(self.snapshot, model.occurrence).warnings
        notes = [f"It expects no report after more than {self.longest:,} days."]
        if pooled := sum(len(pool) for pool in self.pools if len(pool) > 1):
            notes.append(
                f"The {pooled:,} segments with under {THIN:,} claims are fitted in pools of like "
                "delays, each at its own speed."
            )
        if not (model.country or model.holidays):
            notes.append("It knows no holidays: set country under [models.time_change].")
        tables = {"calendar_effects": self.effects(), "daily_reports": self.daily_reports()}
        forecast = Forecast.of(self.snapshot, {"ibnr_count": flows}, tables, warnings, notes)
        return replace(forecast, offered={"new_pace": self._new_pace()})

    def effects(self) -> pd.DataFrame:
        """Multipliers of the reporting exposure, with 95% intervals. Above 1 means sooner."""
        names = self.snapshot.segments
        parts = [fit.effects.assign(segment=names[at]) for at, fit in self.segments.items()]
        table = pd.concat(parts, ignore_index=True).query("effect != 'level'")
        return table[["segment", "effect", "level", "estimate", "low", "high"]].reset_index(
            drop=True
        )

    def daily_reports(self, days: int | None = None) -> pd.DataFrame:
        """Reports of accidents up to the evaluation date, on each later day, with a 99.8% band."""
        return daily.expected_reports(
            self.snapshot,
            self.reports,
            self.law,
            self.cohorts.values(),
            self.model.daily_days if days is None else days,
        )

    def alerts(self, later: Snapshot) -> pd.DataFrame:
        """The days up to a later snapshot on which the reports left their band."""
        table = self.daily_reports((later.evaluation_date - self.snapshot.evaluation_date).days)
        claims = later.claims[
            later.claims["accident_date"] <= pd.Timestamp(self.snapshot.evaluation_date)
        ]
        came = claims["report_date"].value_counts().reindex(table["report_date"], fill_value=0)
        table = table.assign(actual=came.to_numpy())
        return table[~table["actual"].between(table["low"], table["high"])].reset_index(drop=True)

    def chart(self, segment: str | None = None) -> Any:
        """An Altair chart of one segment's effects, by default the first's."""
        from reserving_lib.domain.charts import effect_panels

        table = self.effects()
        segment = segment or table["segment"].iloc[0]
        if segment not in self.snapshot.segments:
            raise InputError(
                f"Unknown segment {segment!r}. {hint(str(segment), self.snapshot.segments)}"
            )
        rows = table[table["segment"] == segment].rename(columns={"effect": "group"})
        return effect_panels(
            rows.assign(reference=1.0), "Multiplier", f"Reporting effects: {segment}"
        )

    def state(self) -> dict[str, Any]:
        names, state = self.snapshot.segments, dict[str, Any]()
        for first, *others in self.pools:
            fit = self.segments[first]
            state[names[first]] = {
                "distribution": fit.distribution,
                "effects": fit.effects,
                "coefficients": fit.solution.coefficients,
                "covariance": fit.solution.covariance,
                "encoder": fit.cohorts.encoder.state(),
            }
            state |= {names[at]: {"fitted_with": names[first]} for at in others}
        return state

    def metrics(self) -> dict[str, float]:
        solutions = [self.segments[pool[0]].solution for pool in self.pools]
        return {
            "log_likelihood": -sum(solution.loss for solution in solutions),
            "parameters": sum(len(solution.coefficients) for solution in solutions),
            "degrees_of_freedom": sum(float(solution.degrees.sum()) for solution in solutions),
            "iterations": max(solution.iterations for solution in solutions),
            "lognormal_segments": sum(
                f.distribution == "lognormal" for f in self.segments.values()
            ),
            "converged": float(all(solution.converged for solution in solutions)),
        }
