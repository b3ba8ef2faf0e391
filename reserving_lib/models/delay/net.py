"""`delay_net`: a BDEGP law for each claim from a network (Bücher and Rosenstock 2022, model 3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import PositiveInt

from reserving_lib.distributions import BDEGP, NetworkOptions, Regression, regress
from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.grid import Grid
from reserving_lib.domain.periods import Grain
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import Traits
from reserving_lib.learning.splines import PSpline, harmonics
from reserving_lib.models.base import Fit, Model
from reserving_lib.models.delay.prediction import VARIANTS, Delays, Occurrence, slowness
from reserving_lib.models.delay.selection import (
    Observed,
    Structure,
    choose_law,
    complete,
    structure_of,
)
from reserving_lib.models.parts.counts import DelayLaw, Groups, Reports
from reserving_lib.models.parts.scorer import DelayScorer, Reader, Shares
from reserving_lib.models.parts.unlearnt import learnt_nothing

_SEGMENT = "(segment)"
# Few claims reach the tail, and no recent one: its weight varies, but its shape is shared.
_TAIL = ("sigma", "xi")


class DelayNetOptions(Structure, NetworkOptions):
    """The options of the models with a network for the reporting delay.

    Args:
        features: of the claims and the policies; None takes all.
        time: whether the delay distribution follows the accident date.
        restarts: the networks trained. With 1 the range leaves out the hidden layers' error.
        period: over which the paper's eq. 19 takes claims to occur evenly, such as "month". None is
            the grain.
    """

    features: tuple[str, ...] | None = None
    time: bool = True
    restarts: PositiveInt = 3
    period: Grain | None = None


class DelayNet(Model, DelayNetOptions):
    """A delay distribution whose parameters follow the features and the accident date.

    A network gives each claim its own `distributions.BDEGP` (Bücher and Rosenstock 2022), and so
    forecasts `ibnr_count`. Choose it where the claim mix or the speed of reporting is changing. Its
    range has been too narrow on real claims.

    Args:
        occurrence: how the number of claims that occurred is found. "credibility" shrinks each
            day's towards a smooth level, "exposure" does so per unit of exposure, "auto" is that
            where there is any, and "gross_up" is reported ÷ share reported. "period" is the paper's
            eq. 19.

    Example:
        >>> model = DelayNet(features=["claim_type"], hidden=(8,))  # then model.fit(snapshot)
    """

    name: ClassVar[str] = "delay_net"
    traits: ClassVar[Traits] = Traits("counts", shares_fit=True)
    occurrence: Occurrence = "auto"

    def _fit(self, snapshot: Snapshot, seed: int) -> "DelayNetFit":
        return DelayNetFit(self, snapshot, seed)


@dataclass(frozen=True, eq=False)
class _Member:
    """One restart. Its links are a part by profile, plus parts by accident step."""

    regression: Regression[BDEGP]
    basis: tuple[Floats, ...]  # by profile
    over_time: Floats  # (accident steps, columns)
    as_held: Floats  # (links, accident steps, columns)

    def law(self, coefficients: Floats | None = None) -> DelayLaw:
        """The estimate, or a draw. A draw's error goes on where the estimate is held level."""
        (links, columns, contrast), found = self.basis, self.regression
        family, slopes, width = found.family, found.slopes(coefficients), columns.shape[1]
        own, fitted = slopes[:width], np.split(found.slopes()[width:], 2)
        shared, contrasted = (
            np.einsum("lsc,cl->sl", self.as_held, part) + self.over_time @ (drawn - part)
            for part, drawn in zip(fitted, np.split(slopes[width:], 2), strict=True)
        )

        def law(profiles: Ints, steps: Ints, delays: Ints) -> Floats:
            by_profile = links[profiles] + columns[profiles] @ own
            by_step = shared[steps] + contrast[profiles, None] * contrasted[steps]
            return family.cdf_table(np.add(delays, 0.5, dtype=float), by_profile[:, None] + by_step)

        return law


@dataclass(frozen=True, eq=False)
class NetScorer(DelayScorer):
    regression: Regression[BDEGP]
    steps: int  # the accident steps that its time terms were fitted on; 0 without any
    latest: Ints  # see `last_seen`

    def _shares(self, features: pd.DataFrame, segment: Ints, step: Ints) -> Shares:
        blocks = time_terms(self.grid, self.steps, int(step.max()) + 1) if self.steps else []
        own = {
            link: [block[step] for block in held(blocks, self.latest[link])]
            for link in self.regression.own_links
        }
        features = features.assign(**{_SEGMENT: np.array(self.reader.segments, object)[segment]})
        law = self.regression.predict(features, [block[step] for block in blocks], own)
        return lambda delays: law.cdf(delays + 0.5)


class DelayNetwork:
    """The restart with the best backtest, as a law of profiles and accident steps."""

    def __init__(self, options: DelayNetOptions, snapshot: Snapshot, seed: int) -> None:
        self.reports = reports = Reports.of(with_policy_features(snapshot), options.features)
        self.snapshot = snapshot
        segments = pd.Categorical.from_codes(reports.segment, list(snapshot.segments))
        self.profiles = reports.profiles.assign(**{_SEGMENT: segments})
        cells = complete(reports)
        observed = Observed.of(reports, cells)
        sample, start = observed.sample, choose_law(observed, options, for_network=True)[0].law
        features, step = self.profiles.iloc[reports.profile[cells]], reports.step[cells]
        blocks = time_terms(reports.grid, reports.steps) if options.time else []
        self._has_time, self._latest = options.time, (latest := last_seen(start, reports))
        terms = [block[step] for block in blocks]
        own_terms = {
            link: [block[step] for block in held(blocks, last)]
            for link, last in enumerate(latest)
            if last < reports.steps - 1
        }
        none = np.zeros((reports.steps, 0))
        over_time = np.hstack([none, *blocks])
        as_held = np.array([np.hstack([none, *held(blocks, last)]) for last in latest])
        self.restarts: list[dict[str, float]] = []
        self.members, candidates = [], []
        for number in np.random.SeedSequence(seed).generate_state(options.restarts):
            found = regress(
                start, sample, features, options, int(number), terms, _TAIL, start, own_terms
            )
            self.members.append(_Member(found, found.basis(self.profiles), over_time, as_held))
            delays = self._delays(self.members[-1].law())
            loss = delays.backtest(options.period)
            candidates.append((loss, found, delays))
            self.restarts.append(
                {
                    "loss": loss,
                    "log_likelihood": found.log_likelihood,
                    "epochs": found.network.epochs,
                }
            )
            if not (found.network.encoder.categories or found.network.encoder.numbers):
                break
        self.backtest_rmse, self.regression, self.delays = min(
            candidates, key=lambda candidate: candidate[0]
        )

    def _delays(self, law: DelayLaw) -> Delays:
        reports = self.reports
        grid = np.unique(np.geomspace(1, reports.last_step + 2, 24).astype(np.int64)) - 1
        cdf = law(np.arange(len(self.profiles)), np.array([reports.steps - 1]), grid[None])[:, 0]
        return Delays(
            self.snapshot, reports, Groups.of(reports, slowness(cdf, grid.astype(float))), law
        )

    def variants(self, draws: int, rng: np.random.Generator) -> Sequence[DelayLaw]:
        """The restarts in turn, for the hidden layers' error, with draws of their last layers."""
        count = min(draws, VARIANTS)
        sampled = [member.regression.solution.sample(rng, count) for member in self.members]
        turns = np.arange(count) % len(self.members)
        return [self.members[turn].law(sampled[turn][at]) for at, turn in enumerate(turns)]

    def scorer(self) -> NetScorer:
        reports, found = self.reports, self.regression
        reader = Reader.of(self.snapshot, reports.profiles)
        found = replace(found, solution=found.solution.without_covariance())
        return NetScorer(reader, reports.grid, found, reports.steps * self._has_time, self._latest)

    def warnings(self) -> list[str]:
        warnings = self.delays.warnings()
        if self.regression.network.diverged:
            warnings.append(
                "The delay network diverged and kept earlier weights: lower learning_rate."
            )
        encoder = self.regression.network.encoder
        if not self.regression.network.epochs and (
            encoder.numbers or any(len(each.levels) > 1 for each in encoder.categories)
        ):
            warnings.append(learnt_nothing("the features have no effect", steps="epochs"))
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

    def scorer(self) -> NetScorer:
        return self.network.scorer()

    def chosen_options(self) -> dict[str, Any]:
        return structure_of(self.network.regression.family)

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


def time_terms(grid: Grid, steps: int, rows: int | None = None) -> list[Floats]:
    """A trend, departures from it year by year, and the season: each (accident steps, columns).

    With more `rows` than the fit has `steps`, the first two stay level and the season goes on.
    """
    years: Floats = np.arange(rows or steps, dtype=float) / 365.25 * grid.days_per_step
    span = (steps - 1) / 365.25 * grid.days_per_step
    if steps < 4 or span < 1.5:
        return []
    # First differences: where the evidence thins out, towards the evaluation date, the law stays.
    spline = PSpline(0.0, span, int(np.clip(round(span), 2, 10)), order=1)
    terms = [spline.linear(years), spline.basis(years)]
    if grid.days_per_step < 100 and span >= 2.5:
        terms.append(harmonics(years, 1))
    return terms


def last_seen(law: BDEGP, reports: Reports) -> Ints:
    """For each link, the last accident step that is old enough to show it.

    Truncation hides the slow part of a recent accident's law, so its weight could rise unchecked.
    The tail and the slowest Erlang law need κ steps, and quicker ones less, as their means are.
    """
    names, shapes = np.array(law.link_names), law.values["shapes"]
    needed = np.where(names == "blend_weights", law.kappa, 0.0)
    if len(shapes) > 1:
        needed[names == "erlang_weights"] = law.kappa * (shapes - shapes.min()) / np.ptp(shapes)
    return np.clip(reports.steps - 1 - needed.astype(np.int64), 0, None)


def held(blocks: list[Floats], last: int) -> list[Floats]:
    """The trend and its departures stay level after step `last`; the season goes on."""
    return [
        block[np.minimum(np.arange(len(block)), last)] if at < 2 else block
        for at, block in enumerate(blocks)
    ]
