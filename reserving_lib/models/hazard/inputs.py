"""What a risk score may depend on: features, segment, accident date, season and weekday."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.grid import Grid
from reserving_lib.learning.encoder import Encoder
from reserving_lib.learning.splines import harmonics
from reserving_lib.models.parts.counts import Reports


@dataclass(frozen=True, eq=False)
class Cohorts:
    """Rows to score: each is a row of `profiles` and `segment`, and an accident step."""

    profiles: pd.DataFrame
    segment: Ints
    profile: Ints
    step: Ints
    crossed: bool = False  # every profile at the same steps, profile by profile

    @classmethod
    def crossing(cls, profiles: pd.DataFrame, segment: Ints, steps: Ints) -> "Cohorts":
        """Every profile at every step."""
        rows = np.repeat(np.arange(len(profiles)), len(steps))
        return cls(profiles, segment, rows, np.tile(steps, len(profiles)), True)


@dataclass(frozen=True, eq=False)
class Inputs:
    encoder: Encoder
    grid: Grid
    steps: int
    segments: int
    trend: bool
    season_steps: float | None  # the season's length, where the data can show one
    weekday: bool

    @classmethod
    def of(
        cls, reports: Reports, trend: bool, season_days: float | None, weekday: bool
    ) -> "Inputs":
        grid = reports.grid
        season = None if season_days is None else season_days / grid.days_per_step
        if season is not None and not 2 <= season <= reports.steps / 1.5:
            season = None
        return cls(
            Encoder.fit(reports.profiles, reports.claims_by_profile, max_levels=60),
            grid,
            reports.steps,
            int(reports.segment.max()) + 1,
            trend and reports.steps > 2,
            season,
            weekday and grid.resolution == "day" and reports.steps >= 14,
        )

    def phase(self, step: Ints) -> Floats:
        """The position in the season, from 0 to 1."""
        return step / (self.season_steps or 1.0) % 1.0

    def waves(self, step: Ints, most: int, decay: float = 1.0) -> Floats:
        count = min(most, round(self.season_steps or 0) // 2)
        return harmonics(self.phase(step), count, decay)

    def day_of_week(self, step: Ints) -> Ints:
        """Monday is 0."""
        return (step + self.grid.start.weekday()) % 7

    def segment_flags(self, segment: Ints, most: int | None = None) -> Floats:
        flagged = np.arange(self.segments * (self.segments > 1))[:most]
        return (segment[:, None] == flagged).astype(float)

    def table(self, cohorts: Cohorts, smooth: bool) -> Floats:
        """A row per cohort for a flexible learner. `smooth` suits a network, otherwise trees."""
        step = np.arange(int(cohorts.step.max()) + 1)
        timed: list[np.ndarray] = [np.zeros((len(step), 0))]
        if self.trend:
            timed.append(np.minimum(step, self.steps - 1)[:, None] / self.steps * 2 - 1)
        if self.season_steps:
            timed.append(self.waves(step, 12, 0.5) if smooth else self.phase(step)[:, None])
        if self.weekday:
            weekday = self.day_of_week(step)
            timed.append(np.eye(7)[weekday] if smooth else weekday[:, None])
        own = np.hstack(
            [self.encoder.matrix(cohorts.profiles), self.segment_flags(cohorts.segment)]
        )
        parts = (
            own.astype(np.float32)[cohorts.profile],
            np.hstack(timed, dtype=np.float32)[cohorts.step],
        )
        return np.hstack(parts)
