"""Sets the booked reserve against plain cross-checks, and says why where it is far from them."""

from collections.abc import Iterator, Sequence

import numpy as np

from reserving_lib.booking.bridge import STEPS, Line
from reserving_lib.booking.notices import where
from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.booking import accident_years
from reserving_lib.domain.flows import with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.notices import Notice, largest
from reserving_lib.domain.snapshot import ALL, Snapshot
from reserving_lib.factors.plain import plain

# Above the cross-checks, below them, and short of the case reserves. They only decide a message.
_FAR = {"total": (0.25, 0.2, 0.15), "year": (0.5, 0.4, 0.4)}
_MATERIAL = 0.05, 1e-4  # of the whole book's reserve, and of all that has been paid
_TITLES = {
    "case_reserve": "the case reserves",
    "paid_chain_ladder": "the paid chain ladder",
    "incurred_chain_ladder": "the incurred chain ladder",
}


def cross_checks(forecast: Forecast, snapshot: Snapshot) -> dict[str, Floats]:
    """By (segments, origins). The chain ladders are plain: no choice of factors and no tail."""
    share = np.append(np.ones(len(snapshot.origins) - 1), snapshot.earned_share)
    paid = forecast.to_date["paid"]
    columns = {
        "reserve": forecast.flows["total_paid"].expected.sum(axis=2),
        "tail": forecast.own_tail(),
        "case_reserve": forecast.to_date.get("case_reserve", paid * np.nan),
    }
    for measure in ("paid", "incurred"):
        reserve = paid * np.nan
        if measure in snapshot.measures:
            reserve = (
                share * [plain(snapshot, measure, at).at_edge for at in range(len(paid))] - paid
            )
            reserve[snapshot.lacking(measure) | snapshot.lacking("paid")] = np.nan
        columns[f"{measure}_chain_ladder"] = reserve
    for what in ("premium", "exposure"):
        volume = snapshot.earned(what)
        columns[what] = paid * np.nan if volume is None else volume
    return columns


def warnings(
    forecast: Forecast, columns: dict[str, Floats], lines: Sequence[Line], basis: Basis
) -> list[Notice]:
    far = largest(_out_of_line(forecast, columns, lines, basis), 8, "comparison")
    return [
        *far,
        *_unreserved(forecast, columns),
        *_without_unreported(forecast),
        *_negative(forecast),
    ]


def _out_of_line(
    forecast: Forecast, columns: dict[str, Floats], lines: Sequence[Line], basis: Basis
) -> Iterator[Notice]:
    """For each total or segment that stands far out, or else for its accident years that do."""
    assert forecast.snapshot is not None
    years = accident_years(forecast.origins, forecast.snapshot.periods.year_end_month)
    material = max(
        _MATERIAL * np.abs([columns["reserve"], forecast.to_date["paid"]]).sum(axis=(1, 2))
    )
    totals = {name: with_total(columns[name]) for name in ("reserve", "tail", *_TITLES)}
    for at, segment in enumerate(forecast.segments_and_total):
        own = np.unique(years).tolist() * (at < len(forecast.segments))
        for year, origins in [(None, years > 0), *((year, years == year) for year in own)]:
            figures = {name: float(values[at, origins].sum()) for name, values in totals.items()}
            # With a tail of 1 the user has said that what stands at the edge is not paid.
            own_bases = basis.each(forecast.segments if segment == ALL else [segment])
            covers_case = all(each.tail != 1 for each in own_bases)
            gap, which = _gap(figures, "year" if year else "total", covers_case, material)
            if gap:
                subject = (
                    f"The reserve{f' for {year}' * bool(year)}{f' of {segment}' * (segment != ALL)}"
                )
                checks = ", ".join(
                    f"{title} {figures[n]:,.0f}"
                    for n, title in _TITLES.items()
                    if np.isfinite(figures[n])
                )
                why = _made_of(lines, slice(None) if segment == ALL else slice(at, at + 1), origins)
                side = "above" if gap > 0 else "below"
                text = f"{subject}, {figures['reserve']:,.0f}, is far {side} {which}: {checks}. "
                text += why
                if gap < 0 and figures["case_reserve"] > figures["reserve"]:
                    if figures["incurred_chain_ladder"] < figures["case_reserve"]:
                        text += (
                            " In the past, claims were settled for less than their case reserves."
                        )
                    elif figures["tail"] == 0:
                        text += " It has no tail for what is still outstanding at the oldest age."
                yield Notice(text, "out_of_line", segment=segment, year=year, amount=gap)
                if not year:
                    break


def _gap(
    figures: dict[str, float], scope: str, covers_case: bool, material: float
) -> tuple[float, str]:
    """How far the reserve lies outside what the cross-checks span, if that is far; and which."""
    reserve, case = figures["reserve"], np.nan_to_num(figures["case_reserve"])
    paid, incurred = figures["paid_chain_ladder"], figures["incurred_chain_ladder"]
    high, low, (above, below, short) = (
        np.fmax(np.fmax(paid, incurred), case),
        np.fmin(paid, incurred),
        _FAR[scope],
    )
    every, one = "its cross-checks", "one of its cross-checks, which disagree"
    tests = [
        (reserve > high + above * abs(high) and np.isfinite(low), high, every),
        (reserve < low - below * abs(low), low, every),
        (
            covers_case and reserve < (1 - short) * figures["case_reserve"],
            case,
            _TITLES["case_reserve"],
        ),
        # A wild incurred chain ladder can bring a wild reserve inside the span.
        (
            scope == "total" and np.minimum(reserve, incurred) > 2 * max(paid, case) > 0,
            max(paid, case),
            one,
        ),
        (scope == "total" and paid > 0 and np.maximum(reserve, incurred) < paid / 2, paid, one),
    ]
    found = ((float(reserve - to), which) for is_far, to, which in tests if is_far)
    return next((each for each in found if abs(each[0]) > material), (0.0, ""))


def _made_of(lines: Sequence[Line], rows: slice, origins: Bools) -> str:
    amounts = [(line, line.amount[rows][:, origins].sum()) for line in lines]
    steps = {step: sum(amount for line, amount in amounts if line.step == step) for step in STEPS}
    lead = max(amounts, key=lambda pair: (pair[0].step == "method", abs(pair[1])))[0].model
    others = [
        f"{step.replace('_', ' ')} {steps[step]:+,.0f}" for step in STEPS[1:] if round(steps[step])
    ]
    return (
        "; ".join([f"The methods give {steps['method']:,.0f}, {lead} counting most", *others]) + "."
    )


def _unreserved(forecast: Forecast, columns: dict[str, Floats]) -> Iterator[Notice]:
    """Where the latest accident period has no reserve of its own, as nothing is paid for it yet."""
    paid = forecast.to_date["paid"]
    if paid.shape[1] < 2 or "reported_count" in forecast.to_date:
        return
    blind = np.isnan(columns["incurred_chain_ladder"][:, -2]) & (paid[:, -1] == 0)
    volume = np.fmax(columns["premium"], columns["exposure"])[:, -1]
    blind &= np.isnan(volume) | (volume > 0) & (columns["reserve"][:, -1] == 0)
    names = np.array(forecast.segments)[blind & (columns["reserve"][:, -2] > 0)]
    if len(names):
        text = (
            f"Nothing is paid yet for the accident period to {forecast.origins[-1]}{where(names)}, "
            "so the chain ladders reserve nothing for it, and its range says little. If it has "
            "claims, give its premium or its case reserves."
        )
        yield Notice(text, "nothing_paid", count=len(names))


def _negative(forecast: Forecast) -> Iterator[Notice]:
    paid = forecast.to_date["paid"].sum(axis=1)
    if len(names := np.array(forecast.segments)[paid < -0.5]):
        text = (
            f"Paid to date is below zero{where(names)}. The methods cannot develop that, so "
            "neither "
            "the reserve nor its range can be relied on. If these are recoveries, give them as "
            "positive amounts and take their reserve off."
        )
        yield Notice(text, "negative_paid", count=len(names))


def _without_unreported(forecast: Forecast) -> Iterator[Notice]:
    """Where a segment is too young for the payment models to have seen a late report."""
    if "ibnr_paid" not in forecast.flows or forecast.snapshot is None:
        return
    amounts = forecast.flows["ibnr_paid"].expected.any(axis=(1, 2))
    has_claims = forecast.to_date["reported_count"].any(axis=1)
    names = np.array(forecast.segments)[(forecast.snapshot.edges == 0) & has_claims & ~amounts]
    if len(names):
        text = (
            f"No late report is seen yet{where(names)}, so the reserve there holds nothing for "
            "unreported claims, and nor does its range. Add their cost by a selection with "
            "`unreported = true`."
        )
        yield Notice(text, "no_late_reports", count=len(names))
