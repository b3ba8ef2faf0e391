"""`delay_bdegp`: the parametric global model (Bücher and Rosenstock 2022, model 2)."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from reserving_lib.distributions import BDEGP, Fitted
from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.options import as_known, hint
from reserving_lib.domain.periods import Grain
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import Traits
from reserving_lib.models.base import Fit, Model
from reserving_lib.models.delay.prediction import VARIANTS, Delays, Occurrence
from reserving_lib.models.delay.selection import (
    GlobalLaw,
    Observed,
    Structure,
    choose_law,
    complete,
    in_window,
    structure_of,
)
from reserving_lib.models.parts.counts import DelayLaw, Groups, Reports
from reserving_lib.models.parts.scorer import DelayScorer, Reader, Shares

_FEWEST_CLAIMS = 30


class DelayBDEGP(Model, Structure):
    """One parametric delay distribution with a Pareto tail for each segment.

    It fits a `distributions.BDEGP` to the truncated reporting delays (Bücher and Rosenstock 2022),
    and forecasts `ibnr_count` to full run-off. Choose it for a short or sparse triangle whose
    reporting is steady. The fit's `fitted(segment)` gives the distribution, and `trials()` the
    candidates.

    Args:
        occurrence: how the number of claims that occurred is found. "credibility" shrinks each
            day's towards a smooth level, "exposure" does so per unit of exposure, "auto" is that
            where there is any, and "gross_up" is reported ÷ share reported. "period" is the paper's
            eq. 19.
        period: over which eq. 19 takes claims to occur evenly, such as "month". None is the grain.

    Example:
        >>> model = DelayBDEGP(atoms=7, threshold=180, bandwidth=30)  # then model.fit(snapshot)
    """

    name: ClassVar[str] = "delay_bdegp"
    traits: ClassVar[Traits] = Traits("counts", shares_fit=True)
    occurrence: Occurrence = "auto"
    period: Grain | None = None

    def _fit(self, snapshot: Snapshot, seed: int) -> "DelayBDEGPFit":
        return DelayBDEGPFit(self, snapshot, seed)


@dataclass(frozen=True, eq=False)
class BDEGPScorer(DelayScorer):
    laws: tuple[BDEGP, ...]  # by segment of the reader

    def _shares(self, features: pd.DataFrame, segment: Ints, step: Ints) -> Shares:
        def shares(delays: Ints) -> Floats:
            found = np.empty(len(delays))
            for at in np.unique(segment):
                found[segment == at] = self.laws[at].cdf(delays[segment == at] + 0.5)
            return found

        return shares


class DelayBDEGPFit(Fit[DelayBDEGP]):
    uses_late_reports: ClassVar[bool] = True

    def __init__(self, model: DelayBDEGP, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        # Without features there is one profile for each segment that has claims.
        self.reports = reports = Reports.of(snapshot, [])
        self.names = [snapshot.segments[segment] for segment in reports.segment]
        known, window = complete(reports), in_window(reports)
        own = [known & (reports.profile == profile) for profile in range(len(self.names))]
        thin = [reports.count[cells & window].sum() < _FEWEST_CLAIMS for cells in own]
        self.pooled = [name for name, few in zip(self.names, thin, strict=True) if few]
        self.samples = [
            Observed.of(reports, known if few else cells)
            for cells, few in zip(own, thin, strict=True)
        ]
        shared = choose_law(Observed.of(reports, known), model) if self.pooled else None
        self.choices = [
            shared if few and shared else choose_law(sample, model)
            for sample, few in zip(self.samples, thin, strict=True)
        ]
        self.laws: list[GlobalLaw] = [found for found, _ in self.choices]

    def fitted(self, segment: str | None = None) -> Fitted[BDEGP]:
        """A segment's distribution, in steps of the dates, with its AIC and its chart."""
        segment = as_known(segment, self.names)
        if segment not in self.names and not (segment is None and len(self.names) == 1):
            raise InputError(f"Name a segment that has claims. {hint(str(segment), self.names)}")
        at = 0 if segment is None else self.names.index(segment)
        found = self.laws[at]
        return Fitted(
            found.law, self.samples[at].recent, -found.solution.loss, found.solution.converged, ()
        )

    def _law(self, links: list[Floats]) -> DelayLaw:
        grid, periods = self.reports.grid, 2 * len(self.snapshot.origins)
        longest = grid.step(self.snapshot.future_periods(periods)[-1]) + self.reports.last_step
        points = np.arange(int(longest) + 1, dtype=float)[None] + 0.5
        tables = [
            found.law.cdf_table(points, at[None, None])[0, 0]
            for found, at in zip(self.laws, links, strict=True)
        ]

        def law(profiles: Ints, steps: Ints, delays: Ints) -> Floats:
            return np.stack([tables[profile][delays] for profile in profiles])

        return law

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        links = [found.law.links() for found in self.laws]
        # Segments that share a law also share its error.
        errors = {
            found: found.solution.sample(rng, min(draws, VARIANTS)) - found.solution.coefficients
            for found in dict.fromkeys(self.laws)
        }
        variants = [
            self._law([at + errors[found][k] for found, at in zip(self.laws, links, strict=True)])
            for k in range(min(draws, VARIANTS))
        ]
        delays = Delays(self.snapshot, self.reports, Groups.of(self.reports), self._law(links))
        flows = delays.flows(self.model.occurrence, self.model.period, variants, draws, rng)
        warnings = delays.warnings() + delays.exposure_warnings(self.model.occurrence)
        if self.pooled and len(self.names) > 1:
            warnings.append(
                f"Segments with under {_FEWEST_CLAIMS} claims take the delays of all the claims: "
                f"{', '.join(self.pooled)}."
            )
        if not all(found.solution.converged for found in self.laws):
            warnings.append("The fit of a delay distribution did not converge.")
        return Forecast.of(self.snapshot, {"ibnr_count": flows}, warnings=warnings)

    def state(self) -> dict[str, Any]:
        return {
            name: {"n": law.n, "kappa": law.kappa, "epsilon": law.epsilon, **law.values}
            for name, law in zip(self.names, (found.law for found in self.laws), strict=True)
        }

    def metrics(self) -> dict[str, float]:
        distinct = dict.fromkeys(self.laws)
        loss = sum(found.solution.loss for found in distinct)
        degrees = sum(found.law.degrees_of_freedom for found in distinct)
        return {"log_likelihood": -loss, "aic": 2 * (loss + degrees)}

    def scorer(self) -> BDEGPScorer:
        laws = tuple(found.law for found in self.laws)
        reader = replace(Reader.of(self.snapshot, pd.DataFrame()), segments=tuple(self.names))
        return BDEGPScorer(reader, self.reports.grid, laws)

    def chosen_options(self) -> dict[str, Any]:
        """By segment, where there are several."""
        own = [structure_of(found.law) for found in self.laws]
        if len(own) == 1:
            return own[0]
        return {k: {n: each[k] for n, each in zip(self.names, own, strict=True)} for k in own[0]}

    def trials(self) -> pd.DataFrame:
        pairs = zip(self.names, self.choices, strict=True)
        return pd.concat([t.assign(segment=name) for name, (_, t) in pairs], ignore_index=True)
