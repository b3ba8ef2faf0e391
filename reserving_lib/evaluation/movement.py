"""Why the ultimate moved since the last evaluation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.forecast import Forecast
from reserving_lib.evaluation.interval import Came, Interval, to_date

MEASURES = ("total_paid", "incurred_change", "ibnr_count")


def headline_measure(before: Forecast, now: Forecast) -> str | None:
    """Payments or, without them, incurred or claims; None unless both forecast it."""
    measure = (
        "total_paid"
        if "paid" in now.to_date
        else "incurred_change"
        if "incurred" in now.to_date
        else "ibnr_count"
    )
    return measure if measure in before.flows and measure in now.flows else None


def actual_vs_expected(
    before: Forecast,
    now: Forecast,
    came: Came | None = None,
    on_incurred: Forecast | None = None,
) -> pd.DataFrame:
    """What `before` had booked as due up to `now` on its accidents, and what came.

    A forecast of payments alone takes its change in incurred from `on_incurred`, of the same date.
    """
    parts = []
    for measure in MEASURES:
        if to_date(now, measure) is None or to_date(before, measure) is None:
            continue
        between = Interval(before, now, measure, came)
        if measure in before.flows:
            expected = between.expected()
        elif measure == "incurred_change" and on_incurred and "total_paid" in before.flows:
            expected = _emerging(between, on_incurred)
        else:
            continue
        shown = between.is_known & ~between.is_left
        parts.append(between.frame(shown, expected=expected, actual=between.actual(expected)))
    return now.labelled(pd.concat(parts, ignore_index=True)) if parts else pd.DataFrame()


def _emerging(between: Interval, other: Forecast) -> Floats:
    change = other.flows["incurred_change"].expected
    return between.expected(change) + between.expected(ibnr_beyond(between.before, change))


def ibnr_beyond(booked: Forecast, change: Floats) -> Floats:
    """The IBNR that was booked beyond another model's `change` in incurred, as it falls due."""
    payments = booked.flows["total_paid"].expected
    beyond = payments.sum(axis=2) - booked.to_date["case_reserve"] - change.sum(axis=2)
    sizes = np.abs(payments)
    undated = np.eye(1, sizes.shape[2], sizes.shape[2] - 1)
    return beyond[..., None] * ratio(sizes, sizes.sum(axis=2, keepdims=True), undated)


def movement(
    before: Forecast, now: Forecast, came: Came | None = None, changes: Mapping[str, Floats] = {}
) -> pd.DataFrame:
    """The causes that sum exactly to the change in the ultimate, each split by its drivers.

    `experience` is actual less what was booked as expected; `re_estimation` is the change in what
    is still expected of the earlier accidents; `new_accident_periods` is the whole ultimate of the
    accidents since; `judgement` is the change in the selections. `periods_left_out` releases what
    was still expected of the oldest periods, where a rolling extract has dropped them.

    `changes` are, by driver, what moved `now`'s reserve other than the data.
    """
    if (measure := headline_measure(before, now)) is None:
        return pd.DataFrame()
    between = Interval(before, now, measure, came)
    expected, (come, share) = between.expected(), between.new_accidents()
    was, reserve = (between.reserve(each.unselected or each) for each in (before, now))
    kept, every = between.is_old & ~between.is_left, np.ones(len(between.origins), dtype=bool)
    causes = {
        ("experience", "experience"): (between.actual(expected) - expected, kept),
        ("re_estimation", "experience"): (reserve * (1 - share) - (was - expected), kept),
        ("new_accident_periods", "new_accidents"): (
            come + reserve * share,
            ~between.is_old | between.is_running,
        ),
        ("periods_left_out", "restated_data"): (-was, between.is_left),
    }
    own = {driver: between.placed(cells, now) * (1 - share) for driver, cells in changes.items()}
    causes["re_estimation", "experience"][0][...] -= sum(own.values())
    for name, cells in (own | {"restated_data": between.restated}).items():
        causes["re_estimation", name] = cells, np.abs(cells) > 0
    if before.unselected or now.unselected:
        selected = (between.reserve(now) - reserve) - (between.reserve(before) - was)
        causes["judgement", "judgement"] = selected, every
    amounts = np.array([amount for amount, _ in causes.values()])
    shown = np.array([np.broadcast_to(rows, expected.shape) for _, rows in causes.values()])
    cause, driver = np.array([*causes]).T[..., None, None]
    return now.labelled(between.frame(shown, amount=amounts, cause=cause, driver=driver))
