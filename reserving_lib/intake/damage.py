"""Signs of damage that an extract shows by itself, with no earlier one to compare it with."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from reserving_lib.domain.arrays import Ints
from reserving_lib.domain.facts import Finding, LargeAmount
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.queries import Connection, sql
from reserving_lib.domain.settings import Layout
from reserving_lib.intake.staging import Staged
from reserving_lib.intake.window import day_numbers

_MOST = 11  # of the largest amounts: up to ten can dwarf the next
_DWARFS = 10  # times the next amount
_FEWEST_AMOUNTS = 20
_CHANCE = 1e-3  # below this, claims that wait or stay open are no accident
_EXPECTED = 8  # payments or closures, of which none came: that too is below the chance
_NEVER = 10**6  # the day on which an open claim closed


def largest_in_claims(
    connection: Connection, part: Staged, day: str, periods: Periods
) -> tuple[tuple[LargeAmount, ...], list[Finding]]:
    """The largest payments, and warnings of amounts that dwarf the rest. `day` dates `part`."""
    names = ["file", "row", "claim_id", "paid", "case_reserve"]
    connection.register(
        "amount_rows", part.table.select([*names, day]).rename_columns([*names, "day"])
    )
    rows = _rows(connection, "largest_amounts", most=_MOST)
    connection.unregister("amount_rows")
    return _largest([row | {"file": part.files[row["file"]]} for row in rows], periods)


def largest_in_triangles(
    connection: Connection, periods: Periods
) -> tuple[tuple[LargeAmount, ...], list[Finding]]:
    connection.execute(sql("cell_steps"))
    return _largest(_rows(connection, "largest_cells", most=_MOST), periods)


def _largest(
    rows: list[dict[str, Any]], periods: Periods
) -> tuple[tuple[LargeAmount, ...], list[Finding]]:
    # A slip that is reversed within its period reaches no triangle.
    keys = [(row["claim_id"], int(periods.index(row["day"])), row["amount"]) for row in rows]
    rows = [
        row for row, (*at, amount) in zip(rows, keys, strict=True) if (*at, -amount) not in keys
    ]
    findings, payments = [], tuple[LargeAmount, ...]()
    for measure, title in (("paid", "payment"), ("case_reserve", "case reserve")):
        own = [row for row in rows if row["measure"] == measure]
        amounts = tuple(_amount(row, own) for row in own)
        if own and own[0]["amounts"] >= _FEWEST_AMOUNTS:
            findings += _dwarfing(amounts, title)
        payments = amounts if measure == "paid" else payments
    return payments, findings


def _amount(row: dict[str, Any], largest: list[dict[str, Any]]) -> LargeAmount:
    peers = sum(each["amount"] for each in largest if abs(each["amount"]) > abs(row["amount"]) / 2)
    return LargeAmount(
        **{name: row[name] for name in ("file", "row", "claim_id", "day", "amount")},
        held=row["held"] or 0.0,
        rest=None if row["total"] is None else round(row["total"] - peers, 2),
    )


def _dwarfing(amounts: Sequence[LargeAmount], title: str) -> list[Finding]:
    gaps = [
        count
        for count, (one, after) in enumerate(pairwise(amounts), 1)
        if abs(one.amount) >= _DWARFS * abs(after.amount)
        or (one.rest is not None and abs(one.amount) > max(one.rest, 2 * abs(after.amount)))
    ]
    if not gaps:
        return []
    named, after = amounts[: gaps[-1]], amounts[gaps[-1]]
    subject = f"One {title} dwarfs" if len(named) == 1 else f"{len(named)} {title}s dwarf"
    message = (
        f"{subject} the rest, of which the largest is {after.amount:,.2f}: "
        f"{'; '.join(map(str, named))}. If that is a slip, such as a date typed as an amount, mend "
        "it: the reserve follows it."
    )
    return [Finding(check="no_amount_dwarfs_the_rest", message=message)]


def payments_that_stop(connection: Connection) -> Iterator[Finding]:
    rows = [row for row in _rows(connection, "unpaid_claims") if row["expected"] >= _EXPECTED]
    if rows:
        first, others = rows[0], ", ".join(repr(row["segment"]) for row in rows[1:6])
        where = f" in {first['segment']!r}" * bool(first["segment"])
        yield Finding(
            check="payments_keep_up",
            message=f"The payments stop before the claims do. None of the {first['claims']:,} "
            f"claims{where} reported after {first['last_report']} has one, where about "
            f"{first['expected']:,.0f} should; the last payment there is of "
            f"{first['last_payment']}.{f' It is the same in {others}.' * bool(others)} If the "
            "payments are cut short or out of date, the reserve is far too low.",
        )


def purged_years(connection: Connection, layout: Layout) -> Iterator[Finding]:
    """Old claims of which none closed, though later ones close within that time."""
    table = connection.sql(sql("quality/closures")).to_arrow_table()
    if len(table) == 0:
        return
    reported = day_numbers(table["reported"])
    closed = table["closed"].cast(pa.int32()).fill_null(_NEVER).to_numpy()
    # A loss run does not show when a claim closed that was closed at its first valuation.
    what = _only_open(reported, closed) or (layout != "loss_run" and _late(reported, closed))
    if what:
        yield Finding(
            check="holds_closed_claims",
            message=f"{what} If closed claims were purged from the old years, their development "
            "is distorted and so is the reserve: get the whole history, or set start under [data].",
        )


def _only_open(reported: Ints, closed: Ints) -> str | None:
    first = int(reported.min())
    years = np.arange(*np.array([first, reported.max() + 366], "M8[D]").astype("M8[Y]"))
    starts = np.maximum(years.astype("M8[D]").astype(int) - first, 0)
    days = reported - first
    claims, done = (
        np.add.reduceat(np.bincount(days, weights, starts[-1] + 1), starts)
        for weights in (None, closed < _NEVER)
    )
    old = int(np.argmax(done > 0.02 * claims))
    share = done[old:].sum() / claims[old:].sum()
    if share < 0.25 or (1 - share) ** claims[:old].sum() > _CHANCE:
        return None
    return (
        f"The years to {years[old - 1]} hold {'almost ' * bool(done[:old].any())}only open claims, "
        f"{claims[:old].sum():,} of them, while {share:.0%} of the later ones are closed."
    )


def _late(reported: Ints, closed: Ints) -> str | None:
    first = int(closed.min())
    early, later = reported[reported < first], reported >= first
    if len(early) == 0 or first - early.min() < 365 or not later.any():
        return None
    waits = np.sort((closed - reported)[later])
    expected = np.searchsorted(waits, first - early).sum() / len(waits)
    if expected < _EXPECTED:
        return None
    return (
        f"The old years hold only claims that were still open on {np.datetime64(first - 1, 'D')}: "
        f"none of the {len(early):,} reported by then had closed, where about {expected:,.0f} "
        "should have."
    )


def _rows(connection: Connection, name: str, **parameters: Any) -> list[dict[str, Any]]:
    found = connection.sql(sql(f"quality/{name}"), params=parameters or None)
    return found.to_arrow_table().to_pylist()
