"""The warnings and notes of a claim-by-claim forecast."""

import numpy as np

from reserving_lib.models.development.fitted_layers import FittedLayers
from reserving_lib.models.development.tallies import Tally
from reserving_lib.models.parts.unlearnt import learnt_nothing

_MATERIAL = 0.05
_NEW_RATE = 0.02  # a year: inflation this far from its trend is worth a warning
_ROUGH = 50  # fewer paths than this give a single claim's range only roughly


def warnings_of(
    fit: FittedLayers, central: list[Tally], varied: list[Tally], lean: float
) -> list[str]:
    warnings = [warning for layer in fit.layers.values() for warning in layer.warnings()]
    warnings += fit.basis.warnings(fit.snapshot)
    trend = fit.inflation if fit.model.inflation == "fitted" else None
    if isinstance(trend, float) and abs(gap := _next_year(fit) - trend) > _NEW_RATE:
        warnings.append(
            f"Recent payments have run {'above' if gap > 0 else 'below'} what earlier ones "
            f"foretold, so next year's inflation is taken as {_next_year(fit):.1%}, against a "
            f"trend of {trend:.1%}. If you know better, state `inflation`."
        )
    if fit.trees and not any(fit.trees.values()):
        warnings.append(learnt_nothing("every layer is its GLM"))
    if len(large := fit.snapshot.claims["claim_id"][fit.units > 1]):
        warnings.append(
            f"The case reserves of claims {', '.join(map(str, large))} are far above any other. "
            "They are expected to cost just those, and count as ordinary large claims in the "
            "fit, so the reserve holds little for more claims of their size."
        )
    if abs(lean - 1) > _MATERIAL:
        moved = f"moved by {lean - 1:+.0%}" if lean < 2 else f"multiplied by {lean:.1f}"
        warnings.append(
            f"Little run-off has been seen, so the payments are {moved} towards the case reserves."
        )
    if fit.design.priority:
        warnings.append(
            f"Only claims whose incurred exceeds {fit.design.priority:,.0f} are forecast, as "
            "reported when it first does: the figures are not the whole portfolio's."
        )
    if not fit.snapshot.has_status:
        warnings.append(
            "The data have no status or settlement dates, so a claim counts as "
            + (
                "closed while its case reserve is nil."
                if fit.history.has_status
                else "dormant after each payment, with a chance of more that is learnt from "
                "the time since. claim_reserves lists those reported or paid in the last year."
            )
        )

    ages = fit.history.size - fit.start["reported"][fit.open_claims]
    if older := np.count_nonzero(ages > fit.design.oldest + 1) * fit.history.has_status:
        warnings.append(
            f"{older:,} of the open claims {'is' if older == 1 else 'are'} older than any seen to "
            "close. Such claims are assumed to close at least as fast as the older claims did."
        )
    if capped := sum(tally.capped for tally in (*central, *varied)):
        warnings.append(f"{capped:,} simulated amounts were far above any seen, and were capped.")
    cut_off = sum(tally.cut_off for tally in central) / central[0].paid.paths
    if cut_off > 0.01 * max(len(fit.open_claims), 1):
        years = fit.simulator.horizon / fit.history.per_year
        warnings.append(
            f"About {cut_off:,.0f} claims are still open after {years:.0f} years. They then "
            "pay their case reserve, if any, and no more."
        )
    return warnings


def _next_year(fit: FittedLayers) -> float:
    return float(fit.design.prices[fit.history.size - 1 + fit.history.per_year] - 1)


def notes_of(fit: FittedLayers, central: Tally, lean: float) -> list[str]:
    paths = central.paid.paths
    notes = [f"The forecast is the mean of {paths:,} paths of each claim.", *fit.tuning[1]]
    if paths < _ROUGH:
        notes.append("So few give each claim's figures only roughly: set `paths` for more.")
    if any(fit.trees.values()) and (bare := [name for name, n in fit.trees.items() if not n]):
        notes.append(learnt_nothing("those layers are their GLMs", bare))
    if fit.model.inflation == "fitted":
        notes.append(
            f"Payments are fitted to have grown by {fit.inflation:.1%} a year. They grow by "
            f"{_next_year(fit):.1%} in the next, and then return to that trend."
        )

    if 0.001 < abs(lean - 1) <= _MATERIAL:
        notes.append(f"The payments are moved by {lean - 1:+.1%} towards the case reserves.")
    total = central.paid.mean.sum()
    if abs(rest := total - central.claim_means.sum()) > 1e-6 * abs(total):
        notes.append(f"{rest:,.0f} of the RBNS is on closed claims, outside claim_reserves.")
    return notes
