"""What the three hazard models share: everything but how the risk score is learned."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from datetime import date
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, Self

import pandas as pd
from pydantic import Field, model_validator

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.options import Options, hint
from reserving_lib.domain.settings import Names
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.base import Model
from reserving_lib.models.parts.counts import Rule
from reserving_lib.models.parts.counts.reports import Reports

if TYPE_CHECKING:
    from reserving_lib.models.hazard.cox import HazardCox, LinearScore
    from reserving_lib.models.hazard.fitted import HazardFit
    from reserving_lib.models.hazard.inputs import Cohorts, Inputs
    from reserving_lib.models.hazard.risk_sets import RiskSets, Strata

WIDEST_SCORE = 20.0


@dataclass(frozen=True, eq=False)
class Problem:
    """One snapshot's reports, ready for any learner."""

    reports: Reports
    strata: "Strata"
    sets: "RiskSets"
    inputs: "Inputs"
    cohorts: "Cohorts"
    linear: "LinearScore | None" = None  # the untuned Cox fit, if choosing the strata made it


class Scorer(Protocol):
    def __call__(self, cohorts: "Cohorts") -> Floats:
        """The log risk of each cohort."""


@dataclass(frozen=True, eq=False)
class Learned:
    score: Scorer
    state: dict[str, Any]
    metrics: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


class Tuned(Options):
    """Options found by tuning at one evaluation date, for use at that date and later."""

    on: date
    values: dict[str, Any]


class HazardModel(Model):
    """Options of all reverse-time hazard models."""

    # What tuning may try: option -> (lowest, highest). Real values are searched on a log scale.
    search: ClassVar[dict[str, tuple[float, float]]] = {}

    features: Names | None = None  # by default all of the claims'
    accident_date: bool = True
    season: bool = True
    season_days: float = Field(365.25, ge=2)
    weekday: bool = True
    strata: Names | None = None  # by default chosen from the data
    half_life_years: float | None = Field(None, gt=0)
    occurrence: Rule = "auto"
    factors: Literal["exponential", "paper"] = "exponential"
    smooth_baseline: bool = True
    tail_years: float = Field(0.0, ge=0, le=100)
    tune: int = Field(0, ge=0, le=10_000)  # trials
    tuned: Tuned | None = None

    @model_validator(mode="after")
    def _tuned_values_are_options(self) -> Self:
        for name in self.tuned.values if self.tuned else ():
            if name not in self.search:
                raise ValueError(f"tuned.values has {name!r}. {hint(name, self.search)}")
        if self.tuned:
            self.with_values(self.tuned.values)
        return self

    def with_values(self, values: dict[str, Any]) -> Self:
        return type(self)(**self.model_dump() | {"tune": 0, "tuned": None} | values)

    def problem(self, snapshot: Snapshot) -> Problem:
        from reserving_lib.models.hazard.inputs import Cohorts, Inputs
        from reserving_lib.models.hazard.risk_sets import RiskSets, Strata

        reports = Reports.of(snapshot, self.features)
        if reports.steps < 2:
            raise Skip(f"the data span a single {reports.grid.resolution}")
        strata = Strata.of(reports, self.strata or ())
        stratum = strata.number(reports.profiles, reports.segment)
        sets = RiskSets.of(reports, stratum, len(strata), self.half_life_years)
        if sets.events == 0:
            raise Skip(f"no claim was reported in the window since {snapshot.fit_from}")
        season = self.season_days if self.season else None
        inputs = Inputs.of(reports, self.accident_date, season, self.weekday)
        cohorts = Cohorts(reports.profiles, reports.segment, sets.profile, sets.step)
        problem = Problem(reports, strata, sets, inputs, cohorts)
        return self._stratified(problem) if self.strata is None else problem

    def _stratified(self, problem: Problem) -> Problem:
        """Split the baselines by the category that is least proportional, while one clearly is."""
        from reserving_lib.models.hazard.proportional import candidates, evidence
        from reserving_lib.models.hazard.risk_sets import RiskSets

        reports, cox = problem.reports, self.as_cox()
        names = [category.name for category in problem.inputs.encoder.categories]
        while finer := candidates(reports, problem.strata.features, names):
            problem = replace(problem, linear=cox.linear_score(problem, problem.sets))
            assert problem.linear is not None
            score = problem.linear(problem.cohorts).clip(-WIDEST_SCORE, WIDEST_SCORE)
            gains = [evidence(reports, score, problem.strata, strata) for strata in finer]
            if max(gains) <= 0:
                break
            strata = finer[gains.index(max(gains))]
            stratum = strata.number(reports.profiles, reports.segment)
            sets = RiskSets.of(reports, stratum, len(strata), self.half_life_years)
            problem = replace(problem, strata=strata, sets=sets, linear=None)
        return problem

    def as_cox(self) -> "HazardCox":
        """The Cox model with these options."""
        from reserving_lib.models.hazard.cox import HazardCox

        shared = set(HazardCox.model_fields) - {"tune", "tuned"}
        return HazardCox(**self.model_dump(include=shared))

    @abstractmethod
    def learn(self, problem: Problem, sets: "RiskSets", seed: int) -> Learned:
        """Learn the risk score from `sets`, which hold some or all of the problem's claims."""

    def _fit(self, snapshot: Snapshot, seed: int) -> "HazardFit":
        from reserving_lib.models.hazard.fitted import HazardFit
        from reserving_lib.models.hazard.tuning import choose_options

        problem = self.problem(snapshot)
        chosen, trials, notes = choose_options(self, problem, snapshot.reports_until, seed)
        learned = chosen.learn(problem, problem.sets, seed)
        return HazardFit(chosen, snapshot, seed, problem, learned, pd.DataFrame(trials), notes)
