"""`delay_net`: a BDEGP law for each claim from a network (Bücher and Rosenstock 2022, model 3)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import PositiveInt

from reserving_lib.distributions import BDEGP, NetworkOptions, Regression, regress
from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import Grain
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.learning.splines import PSpline, harmonics
from reserving_lib.models.base import Fit, Model
from reserving_lib.models.delay.prediction import VARIANTS, Delays, Occurrence, slowness
from reserving_lib.models.delay.selection import Structure, choose_law, delay_sample, in_window
from reserving_lib.models.parts.counts import DelayLaw, Groups, Reports

_SEGMENT = "(segment)"
# Few claims reach the tail, and no recent one: its weight varies, but its shape is shared.
_TAIL = ("sigma", "xi")


class DelayNetOptions(Structure, NetworkOptions):
    features: tuple[str, ...] | None = None
    time: bool = True
    restarts: PositiveInt = 2
    period: Grain | None = None


class DelayNet(Model, DelayNetOptions):
    """A parametric delay law whose parameters follow the features and the accident date."""

    name: ClassVar[str] = "delay_net"
    occurrence: Occurrence = "auto"

    def _fit(self, snapshot: Snapshot, seed: int) -> "DelayNetFit":
        return DelayNetFit(self, snapshot, seed)


class DelayNetwork:
    """The restart with the best backtest, as a law of profiles and accident steps."""

    def __init__(self, options: DelayNetOptions, snapshot: Snapshot, seed: int) -> None:
        self.reports = reports = Reports.of(with_policy_features(snapshot), options.features)
        self.snapshot = snapshot
        segments = pd.Categorical.from_codes(reports.segment, list(snapshot.segments))
        self.profiles = reports.profiles.assign(**{_SEGMENT: segments})
        self.terms = time_terms(reports) if options.time else []
        cells = in_window(reports)
        sample = delay_sample(reports, cells)
        start = choose_law(sample, options, for_network=True)[0].law
        features = self.profiles.iloc[reports.profile[cells]]
        terms = [block[reports.step[cells]] for block in self.terms]
        self.restarts: list[dict[str, float]] = []
        candidates = []
        for number in np.random.SeedSequence(seed).generate_state(options.restarts):
            found = regress(start, sample, features, options, int(number), terms, _TAIL, start)
            basis = found.basis(self.profiles)
            delays = self._delays(found, basis)
            loss = delays.backtest(options.period)
            candidates.append((loss, found, basis, delays))
            self.restarts.append(
                {
                    "loss": loss,
                    "log_likelihood": found.log_likelihood,
                    "epochs": found.network.epochs,
                }
            )
            if not (found.network.encoder.categories or found.network.encoder.numbers):
                break
        self.backtest_rmse, self.regression, self._basis, self.delays = min(
            candidates, key=lambda candidate: candidate[0]
        )

    def _law(self, family: BDEGP, basis: tuple[Floats, ...], slopes: Floats) -> DelayLaw:
        """The links are a part by profile, plus parts by accident step."""
        links, columns, contrast = basis
        over_time = np.hstack([np.zeros((self.reports.steps, 0)), *self.terms])
        shared, contrasted = (over_time @ part for part in np.split(slopes[columns.shape[1] :], 2))

        def law(profiles: Ints, steps: Ints, delays: Ints) -> Floats:
            by_profile = links[profiles] + columns[profiles] @ slopes[: columns.shape[1]]
            by_step = shared[steps] + contrast[profiles, None] * contrasted[steps]
            return family.cdf_table(np.add(delays, 0.5, dtype=float), by_profile[:, None] + by_step)

        return law

    def _delays(self, found: Regression[BDEGP], basis: tuple[Floats, ...]) -> Delays:
        reports, law = self.reports, self._law(found.family, basis, found.slopes())
        grid = np.unique(np.geomspace(1, reports.last_step + 2, 24).astype(np.int64)) - 1
        cdf = law(np.arange(len(self.profiles)), np.array([reports.steps - 1]), grid[None])[:, 0]
        return Delays(
            self.snapshot, reports, Groups.of(reports, slowness(cdf, grid.astype(float))), law
        )

    def variants(self, draws: int, rng: np.random.Generator) -> Sequence[DelayLaw]:
        """The law under draws of its last layer and its time terms."""
        found = self.regression
        sampled = found.solution.sample(rng, min(draws, VARIANTS))
        return [self._law(found.family, self._basis, found.slopes(draw)) for draw in sampled]

    def warnings(self) -> list[str]:
        warnings = self.delays.warnings()
        if self.regression.network.diverged:
            warnings.append(
                "The delay network diverged and kept earlier weights: lower learning_rate."
            )
        if not self.regression.solution.converged:
            warnings.append("The refit of the delay network's last layer did not converge.")
        return warnings

    def state(self) -> dict[str, Any]:
        law = self.regression.family
        return {"n": law.n, "kappa": law.kappa, "epsilon": law.epsilon, **self.regression.state()}

    def metrics(self) -> dict[str, float]:
        return {
            "log_likelihood": self.regression.log_likelihood,
            "backtest_rmse": self.backtest_rmse,
        }


class DelayNetFit(Fit[DelayNet]):
    uses_late_reports: ClassVar[bool] = True

    def __init__(self, model: DelayNet, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        self.network = DelayNetwork(model, snapshot, seed)

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        network, model = self.network, self.model
        variants = network.variants(draws, rng)
        flows = network.delays.flows(model.occurrence, model.period, variants, draws, rng)
        warnings = network.warnings() + network.delays.exposure_warnings(model.occurrence)
        return Forecast.of(self.snapshot, {"ibnr_count": flows}, warnings=warnings)

    def state(self) -> dict[str, Any]:
        return self.network.state()

    def metrics(self) -> dict[str, float]:
        return self.network.metrics()

    def trials(self) -> pd.DataFrame:
        return pd.DataFrame(self.network.restarts)


def with_policy_features(snapshot: Snapshot) -> Snapshot:
    """Each claim gains its policy's features; they are missing where no policy covers it."""
    extra = snapshot.policy_features.drop(columns=snapshot.features.columns, errors="ignore")
    if extra.empty:
        return snapshot

    def joined(features: pd.DataFrame, claims: pd.DataFrame) -> pd.DataFrame:
        of_policy = extra.reindex(claims["policy"].to_numpy()).reset_index(drop=True)
        return pd.concat([features, of_policy], axis=1)

    return replace(
        snapshot,
        features=joined(snapshot.features, snapshot.claims),
        late_features=joined(snapshot.late_features, snapshot.late_claims),
    )


def time_terms(reports: Reports) -> list[Floats]:
    """A trend, departures from it year by year, and the season: each (accident steps, columns)."""
    years: Floats = np.arange(reports.steps, dtype=float) / 365.25 * reports.grid.days_per_step
    if reports.steps < 4 or years[-1] < 1.5:
        return []
    # First differences: where the evidence thins out, towards the evaluation date, the law stays.
    spline = PSpline(0.0, years[-1], int(np.clip(round(years[-1]), 2, 10)), order=1)
    terms = [spline.linear(years), spline.basis(years)]
    if reports.grid.days_per_step < 100 and years[-1] >= 2.5:
        terms.append(harmonics(years, 1))
    return terms
