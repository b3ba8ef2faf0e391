"""A hazard model's delay law under draws of its coefficients and of its baseline."""

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.models.hazard.fitted_hazard import FittedHazard
from reserving_lib.models.hazard.inputs import Cohorts
from reserving_lib.models.hazard.law import Scores, hazard_shares
from reserving_lib.models.hazard.linear import LinearScore
from reserving_lib.models.parts.counts.laws import VariedLaw


def varied_law(
    fit: FittedHazard, central: Scores, profiles: Ints, count: int, rng: np.random.Generator
) -> VariedLaw:
    """For these profiles. Trees and networks have no covariance, and borrow the Cox fit's."""
    problem, own = fit.problem, fit.learned.score
    reports, sets = problem.reports, problem.sets
    linear = own if isinstance(own, LinearScore) else fit.model.linear_score(problem, sets)
    shifts = linear.solution.sample(rng, count) - linear.solution.coefficients
    borrowed = linear is not own
    gap = float(np.mean(linear(problem.cohorts) - fit.score)) if borrowed else 0.0
    if borrowed:
        shifts = np.column_stack([shifts, rng.standard_normal(count)])

    def directions(rows: Cohorts, scores: Floats) -> Floats:
        """Trees and networks also err by as much as their score differs from the Cox fit's."""
        design = linear.design.matrix(rows)
        return np.column_stack([design, linear(rows) - scores - gap]) if borrowed else design

    # A change of coefficients moves the baseline the other way, by the risk set's mean row.
    bins, hazard = fit.baseline.bins, fit.baseline.hazard
    middles = np.bincount(bins, np.arange(len(bins))) // np.bincount(bins)
    risk, design = sets.weight * np.exp(fit.score), directions(problem.cohorts, fit.score)
    mean_rows = sets.mean_rows(design, risk, middles.astype(np.int64))
    factors = fit.baseline.sample(rng, count)
    factors *= np.exp(-(mean_rows @ shifts.T).clip(-3, 3)).swapaxes(1, 2)
    position = {profile: at for at, profile in enumerate(profiles.tolist())}
    designs: dict[bytes, Floats] = {}

    def share_reported(chosen: Ints, steps: Ints, delays: Ints) -> Floats:
        if (key := steps.tobytes()) not in designs:
            every = reports.profiles.iloc[profiles], reports.segment[profiles]
            rows = directions(Cohorts.crossing(*every, steps), central(profiles, steps).ravel())
            designs[key] = rows.reshape(len(profiles), len(steps), len(shifts.T))
        moves = designs[key][[position[at] for at in chosen.tolist()]] @ shifts.T
        risks = np.exp(central(chosen, steps) + np.moveaxis(moves.clip(-3, 3), 2, 0))
        shares, stratum = np.empty((count, len(chosen), *delays.shape)), fit.stratum[chosen]
        for one in np.unique(stratum):
            mine, drawn = stratum == one, hazard[one] * factors[one][:, bins]
            shares[:, mine] = hazard_shares(drawn, risks[:, mine], delays, fit.paper)
        return shares

    return share_reported
