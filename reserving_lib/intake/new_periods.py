"""What each period since the last extract did to the amounts that had stood until then."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from reserving_lib.domain.facts import Facts
from reserving_lib.domain.queries import Connection, connect, literal, sql
from reserving_lib.domain.settings import Data
from reserving_lib.domain.snapshot import ALL, MISSING
from reserving_lib.intake.comparison import Reading

FEWEST_CELLS = 4  # in triangles, what `min_affected` is on claims

Move = tuple[str, float, float]  # a claim or a cell, with its amount before and after


@dataclass(frozen=True)
class NewPeriod:
    """One measure of a segment, or with no `segment` of the book. Items are claims, or cells."""

    segment: str | None
    measure: str  # paid, incurred or claims
    day: date  # the period's end, or the valuation
    step: float
    risen: int
    fallen: int
    wiped: float  # what those items had that are left with next to nothing
    wiped_items: int
    matched: float  # of the rises, what the items' own case reserves fell by
    freed: int  # the items whose case reserve is gone
    open_items: int
    spread: float  # the step without its few largest items; of incurred, without new ones too
    days_before: int  # from the segment's first period to the one before this
    had: float
    usual: float  # the largest step of the year before, or that year's rate if this is longer
    usually_risen: float
    risen_before: float
    items_before: float
    empty_before: float  # the items that had come to nothing yet
    wiped_before: float
    reserves_before: float
    reserves: float
    rises: list[Move] | None  # the largest
    falls: list[Move] | None
    releases: list[Move] | None


@dataclass(frozen=True)
class Since:
    periods: tuple[NewPeriod, ...] = ()
    ended: tuple[tuple[str | None, date], ...] = ()  # segments, and the first origin that they lack


def many(facts: Facts, limits: Data) -> int:
    """The items that it takes for a change to be more than a large claim or two."""
    return FEWEST_CELLS if facts.layout == "triangles" else limits.min_affected


def since(later: Reading, cutoff: date, lines: pd.DataFrame, limits: Data) -> Since:
    """`lines` are those of the `Difference` that led to `later`."""
    facts, asked = later.facts, {"cutoff": cutoff}
    if facts.extracted <= cutoff:
        return Since()
    with connect() as connection:
        connection.execute(f"ATTACH {literal(later.database)} AS later (READ_ONLY); USE later")
        if not facts.valuations and _is_calm(connection, cutoff, lines, limits):
            return Since()
        connection.execute("SET VARIABLE blank = ?", [MISSING if facts.segmented else ALL])
        connection.execute(sql("changes/period_ends"), {"days": _ends(facts, cutoff)})
        ended = []
        if facts.layout == "triangles":
            connection.execute(sql("cell_steps") + sql("changes/cell_standings"))
            found = connection.execute(
                sql("changes/ended_segments"), asked | {"day": facts.extracted}
            )
            ended = found.fetchall()
        else:
            connection.execute(sql("changes/claim_totals") + sql("changes/claim_standings"))
        sizes = {"nothing": Data().max_absent, "few": max(many(facts, limits) - 1, 1)}
        rows = connection.execute(sql("changes/new_periods"), asked | sizes)
        names = [column[0] for column in rows.description]
        periods = (NewPeriod(**dict(zip(names, row, strict=True))) for row in rows.fetchall())
        return Since(tuple(periods), tuple(ended))


def _ends(facts: Facts, cutoff: date) -> list[date]:
    if facts.valuations:
        return list(facts.valuations)
    first, last = facts.periods.index([facts.start, facts.extracted])
    return sorted(
        {*facts.periods.last_day(np.arange(first, last)).tolist(), cutoff, facts.extracted}
    )


def _is_calm(connection: Connection, cutoff: date, lines: pd.DataFrame, limits: Data) -> bool:
    """Whether the totals show that dated payments are within every limit, which spares a large
    book a pass over all its rows."""
    is_now, amounts = lines["change"] == "current", ["paid", "case_reserve"]
    now, was = (lines[rows].groupby("segment")[amounts].sum() for rows in (is_now, ~is_now))
    was = was.reindex(now.index, fill_value=0.0)
    ((reversed_,),) = connection.execute(
        sql("changes/reversed_since"), {"cutoff": cutoff}
    ).fetchall()
    paid, reserved = (now[name] - was[name] for name in amounts)
    room = min(limits.max_restated, limits.max_payment) * was["paid"]
    has_reserves = now["case_reserve"] > Data().max_absent * was["case_reserve"]
    return bool(
        (
            (paid > 0)
            & (paid + reversed_ + reserved.clip(lower=0) <= room)
            & (has_reserves | (was["case_reserve"] <= 0))
        ).all()
    )
