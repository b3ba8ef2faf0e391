"""Sets the recommended reserve beside plain yardsticks, and says why where it is far from them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.flows import with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.snapshot import ALL, Snapshot
from reserving_lib.evaluation.blending.blend import Blend
from reserving_lib.models.classical.development import listed
from reserving_lib.models.classical.tail import plain

_FAR = {"total": 0.25, "year": 0.5}  # outside the two chain ladders by this share
_SHORT_OF_CASE = {"total": 0.85, "year": 0.6}
_MATERIAL = 0.05  # of the whole book's reserve
_NEGLIGIBLE = 1e-4  # of all that has been paid: what is left of a settled book
_APART = 2.0  # the factor beyond which the incurred chain ladder alone is no support
_MOST_WARNINGS = 8
_TITLES = {
    "case_reserve": "the case reserves",
    "paid_chain_ladder": "the paid chain ladder",
    "incurred_chain_ladder": "the incurred chain ladder",
}


def yardsticks(forecast: Forecast, snapshot: Snapshot) -> dict[str, Floats]:
    """By (segments, origins). The chain ladders are plain: no choice of factors and no tail."""
    share = np.append(np.ones(len(snapshot.origins) - 1), snapshot.earned_share)
    paid = forecast.to_date["paid"]
    columns = {
        "reserve": forecast.flows["total_paid"].expected.sum(axis=2),
        "tail": forecast.tail("total_paid"),
    }
    columns["case_reserve"] = forecast.to_date.get("case_reserve", paid * np.nan)
    for measure in ("paid", "incurred"):
        known = measure in snapshot.measures
        at_edge = [
            plain(snapshot, measure, at).at_edge if known else paid[at] * np.nan
            for at in range(len(paid))
        ]
        columns[f"{measure}_chain_ladder"] = share * np.array(at_edge) - paid
        if known:
            columns[f"{measure}_chain_ladder"][
                snapshot.lacking(measure) | snapshot.lacking("paid")
            ] = np.nan
    for what in ("premium", "exposure"):
        volume = snapshot.earned(what)
        columns[what] = paid * np.nan if volume is None else volume
    return columns


def comparison(forecast: Forecast, columns: dict[str, Floats]) -> pd.DataFrame:
    keys = {
        "segment": np.repeat(np.array(forecast.segments, dtype=object), len(forecast.origins)),
        "accident_period": np.tile(forecast.origins, len(forecast.segments)),
    }
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


def far_from_yardsticks(forecast: Forecast, columns: dict[str, Floats], blend: Blend) -> list[str]:
    """A warning for each total, segment or accident year that stands far out, the largest first."""
    assert forecast.snapshot is not None
    years = Periods("year", forecast.snapshot.periods.year_end_month)
    year = years.index(forecast.origins)
    material = max(
        _MATERIAL * np.abs(columns["reserve"]).sum(),
        _NEGLIGIBLE * np.abs(forecast.to_date["paid"]).sum(),
    )
    found = []
    shown = len(forecast.segments_and_total)
    totals = {name: with_total(values)[:shown] for name, values in columns.items()}
    for at, segment in enumerate(forecast.segments_and_total):
        scopes = [("total", np.ones(len(year), dtype=bool), "The reserve")]
        scopes += [
            ("year", year == y, f"The reserve for the year to {years.last_day(y)}")
            for y in np.unique(year)
        ] * (at < len(forecast.segments))
        for scope, origins, subject in scopes:
            figures = {name: float(values[at, origins].sum()) for name, values in totals.items()}
            gap = _gap(figures, scope, cut=blend.tail_is_stated and figures["tail"] == 0)
            lone = abs(gap) <= material and scope == "total"
            gap = _gap_without_incurred(figures) if lone else gap
            if abs(gap) > material:
                rows = slice(None) if segment == ALL else slice(at, at + 1)
                where = "" if segment == ALL else f" of {segment}"
                beside = ", ".join(
                    f"{title} {figures[n]:,.0f}"
                    for n, title in _TITLES.items()
                    if not np.isnan(figures[n])
                )
                why = " ".join(_reasons(figures, blend, rows, origins, gap))
                why += " The book has selections." * (forecast.unselected is not None)
                side = "above" if gap > 0 else "below"
                which = "its yardsticks"
                if lone:
                    which = "one of its yardsticks, which disagree"
                found.append(
                    (
                        abs(gap),
                        f"{subject}{where}, {figures['reserve']:,.0f}, is far {side} "
                        f"{which}: {beside}. {why}",
                    )
                )
                if scope == "total":
                    break
    messages = [message for _, message in sorted(found, reverse=True)]
    more = len(messages) - _MOST_WARNINGS
    return messages[:_MOST_WARNINGS] + [
        f"{more} more reserves stand far out: see the table comparison."
    ] * (more > 0)


def _gap(figures: dict[str, float], scope: str, cut: bool) -> float:
    """How far the reserve lies outside what the yardsticks span, if that is far; else 0."""
    reserve, case = figures["reserve"], figures["case_reserve"]
    ladders = [
        figures[n]
        for n in ("paid_chain_ladder", "incurred_chain_ladder")
        if not np.isnan(figures[n])
    ]
    if not ladders:
        return 0.0
    high, low = max(*ladders, np.nan_to_num(case)), min(ladders)
    if reserve > high + _FAR[scope] * abs(high):
        return reserve - high
    if reserve < low - _FAR[scope] * abs(low) * 0.8:
        return reserve - low
    # With a tail of 1 the user has said that what stands at the edge is not paid.
    return reserve - case if not cut and reserve < _SHORT_OF_CASE[scope] * case else 0.0


def _gap_without_incurred(figures: dict[str, float]) -> float:
    """As `_gap`, for a reserve that a wild incurred chain ladder has brought inside the span."""
    reserve, paid = figures["reserve"], figures["paid_chain_ladder"]
    incurred, high = figures["incurred_chain_ladder"], max(paid, figures["case_reserve"])
    if min(reserve, incurred) > _APART * high > 0:
        return reserve - high
    return reserve - paid if paid > 0 and np.maximum(reserve, incurred) < paid / _APART else 0.0


def unreserved(forecast: Forecast, columns: dict[str, Floats]) -> list[str]:
    """Where the latest accident period has no reserve only because nothing is paid for it yet."""
    paid = forecast.to_date["paid"]
    if paid.shape[1] < 2 or "reported_count" in forecast.to_date:
        return []
    blind = np.isnan(columns["incurred_chain_ladder"][:, -2]) & (paid[:, -1] == 0)
    blind &= (columns["premium"][:, -1] != 0) & (columns["exposure"][:, -1] != 0)
    reserve = columns["reserve"]
    names = np.array(forecast.segments)[blind & (reserve[:, -1] == 0) & (reserve[:, -2] > 0)]
    if not len(names):
        return []
    where = "" if names[0] == ALL else f" in {listed(names)}"
    return [
        f"Nothing is paid yet for the accident period to {forecast.origins[-1]}{where}, so nothing "
        "is reserved for it, and the range leaves it out too. If it has claims, give its premium "
        "or its case reserves."
    ]


def without_unreported(forecast: Forecast) -> list[str]:
    """Where a segment is too young for the payment models to have seen a late report."""
    if "ibnr_paid" not in forecast.flows or forecast.snapshot is None:
        return []
    amounts = forecast.flows["ibnr_paid"].expected.any(axis=(1, 2))
    has_claims = forecast.to_date["reported_count"].any(axis=1)
    names = np.array(forecast.segments)[(forecast.snapshot.edges == 0) & has_claims & ~amounts]
    if not len(names):
        return []
    where = "" if names[0] == ALL else f" in {listed(names)}"
    return [
        f"No late report is seen yet{where}, so the reserve there holds nothing for unreported "
        "claims, and nor does its range. Add their cost by a selection with `unreported = true`."
    ]


def _reasons(
    figures: dict[str, float], blend: Blend, rows: slice, origins: np.ndarray, gap: float
) -> Iterator[str]:
    panel = blend.panel
    if gap > 0 and figures["tail"] > 0.3 * gap:
        yield f"{figures['tail']:,.0f} of it is tail, past the triangle's edge."
    if gap < 0 and figures["tail"] < 0.3 * gap:
        yield f"The tail takes {-figures['tail']:,.0f} off it."
    if blend.pinned is not None:
        yield "The weights are pinned."
    parts = (blend.weights * panel.reserves)[:, rows][..., origins].sum(axis=(1, 2))
    own = panel.reserves[:, rows][..., origins].sum(axis=(1, 2))
    lead = int(np.abs(parts).argmax())
    if parts.any():
        yield f"{panel.names[lead]} counts most, and gives {own[lead]:,.0f} before a tail."
    tests = {
        each.test
        for each in blend.diagnostics
        if each.flagged and each.segment in panel.segments[rows]
    }
    if tests:
        yield f"Flagged: {', '.join(sorted(tests))}."
    elif gap < 0 and figures["case_reserve"] > figures["reserve"]:
        if figures["incurred_chain_ladder"] < figures["case_reserve"]:
            yield "In the past, claims were settled for less than their case reserves."
        elif figures["tail"] == 0:
            yield "It has no tail for what is still outstanding at the triangle's edge."
    if blend.judgement.scale != 1 or blend.judgement.future_inflation:
        yield "It includes the judgement in the settings."
