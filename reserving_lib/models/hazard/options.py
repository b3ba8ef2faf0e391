"""The options of all hazard models, and the problem that they set."""

from abc import abstractmethod
from dataclasses import replace
from typing import Literal

from pydantic import Field

from reserving_lib.domain.errors import Skip
from reserving_lib.domain.settings import Names
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.hazard.inputs import Cohorts, Inputs
from reserving_lib.models.hazard.linear import LinearScore
from reserving_lib.models.hazard.problem import WIDEST_SCORE, Learned, Problem
from reserving_lib.models.hazard.proportional import candidates, evidence
from reserving_lib.models.hazard.risk_sets import RiskSets, Strata
from reserving_lib.models.parts.counts import Rule
from reserving_lib.models.parts.counts.reports import Reports
from reserving_lib.models.parts.tuning import Tunable

_FOLDS = 3


class HazardOptions(Tunable):
    """Options of all reverse-time hazard models.

    Args:
        features: the claims' features to use; None takes all.
        accident_date: whether the speed of reporting may drift with the accident date.
        season: whether it may depend on the accident's season.
        season_days: the length of the seasonal cycle, in days.
        weekday: whether it may depend on the accident's weekday.
        strata: features whose levels get a baseline each. None chooses them by a test, and () gives
            one baseline a segment.
        half_life_years: the age at which an observation counts half; None weighs all alike.
        occurrence: how the number of claims that occurred is found. "credibility" shrinks each
            day's towards a smooth level, "exposure" does so per unit of exposure, "auto" is that
            where there is any, and "gross_up" is reported ÷ share reported.
        factors: "exponential" for exp(hazard), or "paper" for the paper's baseline and factors.
        smooth_baseline: smooth the baseline by a spline in the log delay.
        tail_years: how far the baseline is extended past the longest observable delay.
    """

    features: Names | None = None
    accident_date: bool = True
    season: bool = True
    season_days: float = Field(365.25, ge=2)
    weekday: bool = True
    strata: Names | None = None
    half_life_years: float | None = Field(None, gt=0)
    occurrence: Rule = "auto"
    factors: Literal["exponential", "paper"] = "exponential"
    smooth_baseline: bool = True
    tail_years: float = Field(0.0, ge=0, le=100)

    def problem(self, snapshot: Snapshot) -> Problem:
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
        reports = problem.reports
        names = [category.name for category in problem.inputs.encoder.categories]
        while finer := candidates(reports, problem.strata.features, names):
            problem = replace(problem, linear=self.linear_score(problem, problem.sets))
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

    def linear_score(self, problem: Problem, sets: RiskSets) -> LinearScore:
        return problem.cox(sets)

    def cross_validated_loss(self, problem: Problem, seed: int) -> float:
        """The negative log partial likelihood per held-out claim, among the held-out claims."""
        losses = (
            held_out.loss(self.learn(problem, train, seed).score(problem.cohorts))[0]
            for train, held_out in problem.sets.folds([1 / _FOLDS] * _FOLDS, seed)
        )
        return float(sum(losses)) / problem.sets.events

    @abstractmethod
    def learn(self, problem: Problem, sets: RiskSets, seed: int) -> Learned:
        """Learn the risk score from `sets`, which hold some or all of the problem's claims."""
