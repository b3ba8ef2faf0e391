"""How one set of clean tables differs from an earlier one, in the history that the earlier held."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from reserving_lib.domain.facts import Facts
from reserving_lib.domain.periods import MONTHS
from reserving_lib.domain.queries import Connection, connect, literal, sql
from reserving_lib.domain.snapshot import ALL, MISSING

# What makes two claims the same one, the surest first. Content comes before the number alone,
# since after a renumbering a number may belong to another claim.
_LIKENESSES = (
    "number, accident_date, report_date, print",
    "accident_date, report_date, print, segment",
    "accident_date, report_date, if(print = 0, hash(is_new, key), hash(print))",
    "number, accident_date",
    "number, report_date",
    "number, if(print = 0, hash(is_new, key), hash(print))",
    "accident_date, report_date, segment",
    "accident_date, report_date",
)


@dataclass(frozen=True)
class Reading:
    """An extract as some settings and some code read it."""

    database: Path
    facts: Facts


@dataclass(frozen=True)
class Shift:
    """What became of one measure of a segment's history, or with no `segment` of the book's."""

    segment: str | None
    measure: str
    had: float
    absent: float
    absent_items: int  # claims, or cells
    restated: float  # the net change, at the date where it is largest
    restated_items: int
    widely: float | None = None  # of case reserves: the change that no one item or date explains


@dataclass(frozen=True)
class Example:
    segment: str
    is_lost: bool
    text: str


@dataclass(frozen=True)
class Difference:
    lines: pd.DataFrame  # by segment: the `previous` and `current` totals, and each kind of change
    rows: pa.Table  # those behind the changes
    renamed: dict[str, str] = field(default_factory=dict)
    relabelled: dict[str, str] = field(default_factory=dict)  # renamed only after the cutoff
    gone: tuple[str, ...] = ()  # the segments of which no history is left
    shifts: tuple[Shift, ...] = ()
    examples: tuple[Example, ...] = ()  # the weightiest first
    overlaps: bool = True  # whether there is a valuation in common
    # Where a loss run's vanished claims seem to be back: how many, and one's old and new number.
    new_numbers: tuple[int, str, str] | None = None


def store_claim_totals(connection: Connection, facts: Facts) -> None:
    """Adds to the clean tables what makes comparing them quick, now and next time."""
    connection.execute(sql("changes/claim_totals"))
    connection.execute(sql("changes/store_totals"), {"day": facts.extracted})


def compare(earlier: Reading, later: Reading, cutoff: date) -> Difference:
    """Both as they stood at `cutoff`. Whatever the later one has after it is no change."""
    if (earlier.facts.layout == "triangles") != (later.facts.layout == "triangles"):
        return _replaced(earlier, later, cutoff)
    with connect() as connection:
        _attach(connection, earlier, later, cutoff)
        has_claims = earlier.facts.layout != "triangles"
        if has_claims:
            _compare_claims(connection, earlier.facts, later.facts, cutoff)
        else:
            connection.execute(sql("cell_steps") + sql("changes/cells"))
        connection.execute(sql("changes/roll_off"))
        has_changes = len(connection.table("changed")) > 0
        shifts = _shifts(connection, earlier.facts, later.facts) if has_changes else []
        examples = map(_example, _rows(connection, "examples")) if has_changes else ()
        labels, new_numbers = {}, None
        if later.facts.layout == "loss_run":
            if any(each.absent for each in shifts):
                new_numbers = connection.execute(sql("changes/new_numbers")).fetchone()
            labels = relabelled(connection, cutoff, later.facts.extracted, "later.claim_versions")
        for was, now in labels.items():
            connection.execute(sql("changes/relabelled"), {"was": was, "now": now})
        return Difference(
            connection.sql(sql("changes/lines")).df(),
            connection.sql(sql("changes/rows")).to_arrow_table(),
            dict(sorted(connection.table("renames").fetchall())),
            labels,
            tuple(sorted(name for (name,) in connection.table("gone").fetchall())),
            tuple(shifts),
            tuple(examples),
            has_claims or len(connection.table("cells")) > 0,
            new_numbers,
        )


def _shifts(connection: Connection, old: Facts, new: Facts) -> list[Shift]:
    """By segment, with the whole book last."""
    queries = ["shifts"] + ["vanished_shares"] * (new.layout == "loss_run")
    if "case reserves" in {*old.provides} & {*new.provides}:
        items = "cell" if new.layout == "triangles" else "claim"
        connection.execute(sql(f"changes/{items}_reserve_steps"))
        queries.append("reserve_shifts")
    found = [Shift(**row) for query in queries for row in _rows(connection, query)]
    return sorted(found, key=lambda each: (each.segment is None, each.segment))


def relabelled(
    connection: Connection, since: date, day: date, versions: str = "claim_versions"
) -> dict[str, str]:
    """The segments to which a loss run gives another name between two of its valuations."""
    asked = {"since": since, "day": day, "versions": versions}
    return dict(connection.execute(sql("relabelled_segments"), asked).fetchall())


def _attach(connection: Connection, earlier: Reading, later: Reading, cutoff: date) -> None:
    old, new = earlier.facts, later.facts
    years = max(round((new.extracted - old.extracted).days / 365), 1)
    tells = {"case reserves": "case_reserve", "payments": "paid", "incurred": "incurred"}
    variables: dict[str, Any] = {
        "cutoff": cutoff,
        "later_end": new.extracted,
        "outstanding": next((tells[need] for need in tells if need in old.provides), "claims"),
        "dated_payments": old.layout == "transactions" or "payments" in old.rows,
        "valuations": len(old.valuations) - 1,
        "first_valuation": new.first_valuation or date.min,
        "first_accident": new.start,
        "period_months": new.periods.months,
        "year_end_month": new.year_end_month,
        "claims_have_incurred": new.layout != "triangles"
        and "case reserves" in {*old.provides} & {*new.provides},
        "rolls_until": (pd.Timestamp(old.start) + pd.DateOffset(years=years)).date(),
    }
    for side, reading in (("earlier", earlier), ("later", later)):
        connection.execute(f"ATTACH {literal(reading.database)} AS {side} (READ_ONLY)")
        variables[f"{side}_blank"] = MISSING if reading.facts.segmented else ALL
        variables[f"{side}_step"] = MONTHS.get(reading.facts.resolution, 1)
    for name, value in variables.items():
        connection.execute(f"SET VARIABLE {name} = ?", [value])
    connection.execute(sql("changes/start"))


def _compare_claims(connection: Connection, old: Facts, new: Facts, cutoff: date) -> None:
    connection.execute(sql("changes/claim_totals"))
    for side, day in (("earlier", "cutoff()"), ("later", "getvariable('later_end')")):
        # An earlier release stored none, and other settings may read beyond the cutoff.
        source = f"claim_totals_at('{side}.claim_versions', '{side}.payments', {day})"
        if _has(connection, side, "claim_totals") and (side == "later" or old.extracted <= cutoff):
            connection.execute(f"CREATE TEMP VIEW {side}_totals AS FROM {side}.claim_totals")
        else:
            connection.execute(f"CREATE TEMP TABLE {side}_totals AS FROM {source}")
    connection.execute(sql("changes/claims"))
    if new.layout != "loss_run" and not len(connection.table("differing")):
        return
    connection.execute(sql("changes/differing_claims"))
    for likeness in _LIKENESSES:
        if len(connection.table("unpaired").select("is_new").distinct()) == 2:
            connection.execute(sql("changes/pair_claims").replace("(likeness)", f"({likeness})"))
    connection.execute(sql("changes/claim_changes"))
    if new.layout == "loss_run":
        has_any = _has(connection, "earlier", "vanished")
        source = "earlier.vanished" if has_any else "later.vanished LIMIT 0"
        connection.execute(f"CREATE TEMP VIEW earlier_vanished AS FROM {source}")
        connection.execute(sql("changes/vanished_claims"))
    if new.layout == "loss_run" or new.start > old.start:
        connection.execute(sql("changes/oldest_claims"))


def _has(connection: Connection, side: str, table: str) -> bool:
    return (table,) in connection.execute(sql("tables_of"), [side]).fetchall()


def _replaced(earlier: Reading, later: Reading, cutoff: date) -> Difference:
    """Claims and cells cannot be paired, so only each segment's totals are compared."""
    old, new = (compare(each, each, cutoff) for each in (earlier, later))
    was, now = (d.lines.query("change == 'previous'").set_index("segment") for d in (old, new))
    amounts = ["claims", "paid", "case_reserve", "incurred"]
    revised = now[amounts].sub(was[amounts], fill_value=0.0).assign(change="revised").reset_index()
    lines = pd.concat([was.reset_index(), revised, new.lines.query("change == 'current'")])
    rows = revised.assign(detail="the segment's totals").to_dict("records")
    return Difference(lines, pa.Table.from_pylist(rows, old.rows.schema))


def _rows(connection: Connection, name: str) -> list[dict[str, Any]]:
    return connection.sql(sql(f"changes/{name}")).to_arrow_table().to_pylist()


def _example(row: dict[str, Any]) -> Example:
    what = f"claim {row['claim_id']}"
    if row["claim_id"] is None:
        period = f", accidents from {row['accident_date']}" * bool(row["accident_date"])
        what = f"{row['file']}, row {row['row']}{period}"
    amount = f", {row['amount']:+,.2f}" * bool(row["amount"] and row["change"] != "vanished")
    text = f"{what} at {row['day']} ({row['change']}: {row['detail']}{amount})"
    return Example(segment=row["segment"], is_lost=row["is_lost"], text=text)
