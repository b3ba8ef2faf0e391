"""How a pick would have done as a rule at the past dates, against the automatic figure."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from reserving_lib.booking.options import NAME
from reserving_lib.domain.booking import accident_years
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.settings import Settings
from reserving_lib.evaluation.backtest import backtest, scores
from reserving_lib.evaluation.challenges import challenges
from reserving_lib.report.content import TERMS
from reserving_lib.workbench.picks import PRIOR, SELECTION, Change, Pick, automatic, edited, edits
from reserving_lib.workbench.preview import Previews

AUTOMATIC, RULE = "Automatic", "With the pick"
_RULES = ("average", "diagonals", "drop_high", "drop_low", "methods", "selection")


@dataclass(frozen=True, eq=False)
class Trial:
    """`table` has a row for each past date. Without one, `summary` says why."""

    summary: str
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    errors: dict[str, float] = field(default_factory=dict)  # of `AUTOMATIC` and `RULE`
    caveat: str = ""


class Trials:
    def __init__(self, previews: Previews, measure: str) -> None:
        self.previews, self.measure = previews, measure
        *self.days, self.day = previews.plan.dates
        self._automatic = automatic(previews.plan.settings)
        self._scored: dict[date, pd.DataFrame] = {}  # the automatic figure's

    def of(self, pick: Pick) -> Trial:
        if not self.days:
            return Trial("There is no past date to try it on.")
        if any(c.key == SELECTION and "weights" not in (c.value or {}) for c in pick.changes):
            return Trial("A figure for one date is no rule that could be tried on the past.")
        rows = []
        for day in self.days:
            with suppress(InputError):  # a method or a year that the date did not have
                if pick.segment in self.previews.snapshot(day).segments:
                    ruled = self._backtest(self._with_rule(pick, day), day)
                    if day not in self._scored:
                        self._scored[day] = self._backtest(self._automatic, day)
                    rows += [self._scored[day].assign(model=AUTOMATIC), ruled.assign(model=RULE)]
        scored = pd.concat(rows).query("segment == @pick.segment") if rows else pd.DataFrame()
        if scored.empty:
            return Trial("It could not have been used at any past date.")
        return self._summed_up(scored.reset_index(drop=True), pick)

    def _with_rule(self, pick: Pick, day: date) -> Settings:
        """From the first date on. A choice for some years goes to those that had their ages."""
        facts = self.previews.facts
        then, now = accident_years(as_days([day, self.day]), facts.year_end_month).tolist()
        dated = [change for change in pick.changes if change.key != SELECTION]
        shifted = [
            Change(key=SELECTION, item={"accident_years": years}, value=change.value)
            for change in pick.changes
            if change.key == SELECTION
            for years in [[year + then - now for year in change.item["accident_years"]]]
        ]
        settings = self._automatic
        for since, changes in ((self.days[0], dated), (day, shifted)):
            own = [pick.model_copy(update={"changes": changes})]
            settings = edited(settings, edits(settings, since, facts.origin_periods, own))
        return settings

    def _backtest(self, settings: Settings, day: date) -> pd.DataFrame:
        """Over a year at most, and on nothing that came after the evaluation date."""
        forecast, periods = self.previews.at(settings, day).forecast, self.previews.facts.periods
        if self.measure not in forecast.flows:
            raise InputError(f"There was no such figure at {day}.")
        ahead = min(int(periods.index(self.day) - periods.index(day)), periods.per_year)
        rows = backtest(forecast, self.previews.actuals(day).cut(ahead))
        reserves = forecast.flows[self.measure].expected.sum(axis=(1, 2))
        rows = rows[(rows["model"] == NAME) & (rows["measure"] == self.measure)]
        return rows.assign(
            reserve=rows["segment"].map(dict(zip(forecast.segments, reserves, strict=True)))
        )

    def _summed_up(self, rows: pd.DataFrame, pick: Pick) -> Trial:
        periods, longest = self.previews.facts.periods, int(rows["periods"].max())
        metrics = scores(rows).query("periods == @longest and metric == 'weighted_absolute_error'")
        if len(metrics) < 2:
            return Trial("Nothing has come since the past dates to judge it by.")
        errors = dict(zip(metrics["model"], metrics["value"], strict=True))
        verdicts = challenges(rows, periods.per_year, {RULE: AUTOMATIC})["verdict"]
        verdict = verdicts.iloc[0] if len(verdicts) else "cannot tell yet"
        dates, (what, came, _) = int(metrics["dates"].max()), TERMS[self.measure]
        span = "year" if longest == periods.per_year else f"{longest} {periods.grain}s"
        span = periods.grain if longest == 1 else span
        last = rows.sort_values("periods").groupby(["model", "evaluation_date"]).last()
        usual, ruled = last.loc[AUTOMATIC], last.loc[RULE]
        table = pd.DataFrame(
            {
                f"{what}, automatic": usual["reserve"],
                f"{what}, with the pick": ruled["reserve"],
                "Periods since": usual["periods"],
                "Expected, automatic": usual["predicted"],
                "Expected, with the pick": ruled["predicted"],
                came: usual["actual"],
            }
        )
        summary = (
            f"Over the next {span}, at {dates} past date{'s' * (dates > 1)}, it missed by "
            f"{errors[RULE]:.1%} and the automatic figure by {errors[AUTOMATIC]:.1%}: {verdict}."
        )
        return Trial(summary, table.rename_axis("Date").reset_index(), errors, _caveat(pick))


def as_rules(picks: Sequence[Pick]) -> list[Pick]:
    """Each alone, but a choice of Bornhuetter–Ferguson with the priors that it rests on."""

    def priors(segment: str) -> list[Change]:
        own = (c for pick in picks if pick.segment == segment for c in pick.changes)
        return [change for change in own if PRIOR in change.key]

    return [
        pick.model_copy(update={"changes": (*pick.changes, *priors(pick.segment))})
        if PRIOR in str(pick.changes[0].value)
        else pick
        for pick in picks
    ]


def _caveat(pick: Pick) -> str:
    if pick.changes[0].key == ("tail",):
        return "A tail is mostly paid after more than a year, so the past says little about it."
    if all(change.key[-1] in _RULES for change in pick.changes):
        return ""
    return "It was chosen with hindsight, which flatters it."
