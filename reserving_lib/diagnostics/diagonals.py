"""Settlement speed, case adequacy and inflation, from the diagonals of triangles of money.

The ratio of paid to incurred moves with both speed and adequacy, so each cell gives two others:

    payout   = log log((paid in the step + case reserve) ÷ case reserve)
    revision = log((paid in the step + case reserve) ÷ opening case reserve)

Faster settlement raises the payout and leaves the revision. Stronger reserves lower the payout,
and revise up once and down afterwards. Inflation revises up and leaves the payout.
All arrays of cells are (segments, calendar steps, ages), NaN where unknown.
"""

from dataclasses import replace

import numpy as np

from reserving_lib.diagnostics.cells import a_step_earlier, age_effects, mean_over
from reserving_lib.diagnostics.paths import adequacy_paths, price_paths
from reserving_lib.diagnostics.scan import Changes, Found, Means, needing, scan
from reserving_lib.diagnostics.steps import Steps
from reserving_lib.domain.arrays import Floats, ramp, ratio
from reserving_lib.domain.constants import constants

_LEAST_CELLS = 12
_LARGEST = 1.2  # a cell's log ratio is held within this of its age's


def paid_and_incurred_scan(paid: Floats, incurred: Floats, steps: Steps) -> dict[str, Found]:
    case = incurred - paid
    opening, outgo = a_step_earlier(case), paid - a_step_earlier(paid)
    known = _presence(np.minimum(opening, case + 0 * outgo), incurred, steps)
    opening, outgo, case = (
        np.where(known > 0, each, 1.0) for each in (opening, outgo.clip(0), case)
    )
    payout, kept = np.log1p(outgo / case), case / (outgo + case)
    size = known * mean_over(1, opening, known)
    means, weights = _by_diagonal(np.stack([payout, (outgo + case) / opening]), size, known)

    def through(kind: int, cells: Floats) -> Floats:
        """A response of each age, as the diagonals' means feel it."""
        return mean_over(2, mean_over(1, cells, size), weights[kind])

    speed = Changes.of_level(steps, constants().likely_change)
    adequacy, prices = adequacy_paths(steps), price_paths(steps, at=1.0)
    level, share_kept = adequacy.columns, through(1, kept)
    damping = through(0, ratio(1 - kept, payout, 1.0))
    rise = (1 + share_kept) / 2 * (prices.columns - _lagged(prices.columns))
    columns = {
        "settlement_speed": (speed, [speed.columns, 0 * speed.columns]),
        "case_adequacy": (adequacy, [-damping * level, share_kept * level - _lagged(level)]),
        "calendar_trend": (prices, [0 * rise, rise]),
    }
    kinds = {
        test: replace(changes, columns=np.concatenate(parts, axis=1))
        for test, (changes, parts) in columns.items()
    }
    counted = np.tile(known.sum(axis=2).clip(max=1), 2)
    series = Means(np.hstack(list(means)), np.hstack(list(weights.sum(axis=3))), counted)
    own = steps.usual()
    usual = np.vstack([np.hstack([own, 0 * own]), np.hstack([0 * own, own])])
    return _enough(scan(series, usual, kinds, steps), known)


def paid_scan(paid: Floats, steps: Steps) -> dict[str, Found]:
    """Without case reserves, from each payment's ratio to its cohort's previous one.

    Inflation raises that ratio. Faster settlement raises it once, then steepens its decay.
    """
    outgo = paid - a_step_earlier(paid)
    previous = a_step_earlier(outgo)
    known = _presence(np.minimum(previous, outgo), paid, steps)
    previous, outgo = (np.where(known > 0, each, 1.0) for each in (previous, outgo))
    size = known * mean_over(1, np.minimum(previous, outgo), known)
    means, weights = _by_diagonal((outgo / previous)[None], size, known)
    # The step from the first age is left out of the decay: a cohort's accidents span that age.
    by_age = mean_over(1, np.log(outgo / previous), size) * (np.arange(paid.shape[2]) > 1)
    speed, prices = Changes.of_level(steps, constants().likely_change), price_paths(steps)
    middle = (speed.columns + _lagged(speed.columns)) / 2
    faster = speed.columns - _lagged(speed.columns) + mean_over(2, by_age, weights[0]) * middle
    kinds = {
        "settlement_speed": replace(speed, columns=faster),
        "calendar_trend": replace(prices, columns=prices.columns - _lagged(prices.columns)),
    }
    series = Means(means[0], weights[0].sum(axis=2), known.sum(axis=2).clip(max=1))
    return _enough(scan(series, steps.usual(), kinds, steps), known)


def _presence(amounts: Floats, cumulative: Floats, steps: Steps) -> Floats:
    """From 0 to 1. An amount that is trifling beside its age's cumulative one tells nothing."""
    usual = mean_over(1, np.nan_to_num(np.abs(cumulative)), 1.0 * (np.nan_to_num(cumulative) != 0))
    return ramp(ratio(np.nan_to_num(amounts), usual), 0, constants().trifling / steps.per_year) ** 2


def _by_diagonal(ratios: Floats, size: Floats, known: Floats) -> tuple[Floats, Floats]:
    """Each diagonal's mean log ratio beyond its ages', and each cell's 1 ÷ variance.

    `ratios` is (kinds, *cells). An age's variance is its own variance within the diagonals, drawn
    towards a variance that is inversely proportional to the money at stake, `size`.
    """
    typical = ratio(ratios, mean_over(-2, ratios, size))
    logs = np.log(typical.clip(np.exp(-_LARGEST), np.exp(_LARGEST)))
    excess = logs - age_effects(logs, size, sweeps=3)
    # A cell draws its diagonal's mean towards itself, which hides that share of its variance.
    free = known * (1 - ratio(size, size.sum(axis=2, keepdims=True)))
    squares = (known * (excess - mean_over(-1, excess, size)) ** 2).sum(axis=2, keepdims=True)
    freedom = np.maximum(free.sum(axis=1, keepdims=True) - 1, 0)
    at_stake = size.max(axis=1, keepdims=True)
    scale = ratio((squares * at_stake).sum(axis=3, keepdims=True), freedom.sum(2, keepdims=True))
    variance = (squares + 8 * ratio(scale, at_stake)) / (freedom + 8)
    weights = known / np.maximum(variance, 1e-4)
    means = mean_over(3, excess, weights)
    # A diagonal whose cells disagree, as after a large claim, is less sure.
    discord = (weights * (excess - means) ** 2).sum(axis=3, keepdims=True)
    weights /= np.maximum((discord + 2) / (known.sum(axis=2, keepdims=True) + 1), 1)
    return means[..., 0], weights


def _lagged(columns: Floats) -> Floats:
    return np.concatenate([0 * columns[:, :1], columns[:, :-1]], axis=1)


def _enough(found: dict[str, Found], known: Floats) -> dict[str, Found]:
    enough = ramp(known.sum(axis=(1, 2)), _LEAST_CELLS / 2, _LEAST_CELLS)
    return {test: needing(each, enough) for test, each in found.items()}
