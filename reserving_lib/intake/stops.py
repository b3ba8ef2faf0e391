"""Which changes to an extract's history are beyond the limits, said in the user's words."""

from collections.abc import Iterator
from itertools import groupby

import pyarrow.compute as pc

from reserving_lib.domain.facts import Facts
from reserving_lib.domain.settings import Data
from reserving_lib.domain.snapshot import ALL
from reserving_lib.intake.comparison import Difference, Shift

MATCHING_RESERVE = 0.25  # of a payment
_FEWEST_DIAGONALS = 4  # before that a new cell may well exceed all the others


def stops(found: Difference, old: Facts, new: Facts, limits: Data) -> list[str]:
    """A sentence for each cause, with the weightiest rows. Empty if the extract can be used."""
    has_claims = old.layout != "triangles"
    least = limits.min_affected if has_claims else 0
    said = list(_gone(found)) if limits.max_absent < 1 else []
    for segment, own in groupby(found.shifts, lambda shift: shift.segment):
        # The whole book comes last, and counts where no one segment does.
        if segment is not None or not said:
            said += _beyond(found, list(own), limits, least, "claims" if has_claims else "cells")
    if said and found.new_numbers:
        count, was, now = found.new_numbers
        said.insert(
            0,
            f"The claims look renumbered: {count:,} that a valuation lacks have the accident date "
            f"of one that is new in it, such as {was} and {now}. Give each claim one number in all "
            "valuations. Accepted as they are, they would count twice.",
        )
    had_reserves = "case reserves" in {*old.provides} - {*new.provides}
    if has_claims and had_reserves and limits.max_absent < 1:
        held = pc.not_equal(found.rows["case_reserve"], 0)
        if (claims := pc.count_distinct(found.rows.filter(held)["claim_id"]).as_py()) >= least:
            said.append(f"It has no case reserves, though the last had them on {claims:,} claims.")
    if said and new.extracted < old.extracted:
        said.insert(0, f"It ends on {new.extracted}, but the last one went on to {old.extracted}.")
    if has_claims or len(old.valuations) >= _FEWEST_DIAGONALS:
        said += _payments(found, old, new, limits.max_payment)
    return said


def _gone(found: Difference) -> Iterator[str]:
    before = found.lines.query("change == 'previous'").set_index("segment")
    for segment in found.gone:
        had = before.loc[segment, ["claims", "paid", "incurred"]]
        amounts = " and ".join(f"{amount:,.0f} {name}" for name, amount in had.items() if amount)
        rows = _rows(found, segment, True)
        yield f"The segment {segment!r} is gone, with {amounts or 'no amounts'}.{rows}"


def _beyond(
    found: Difference, shifts: list[Shift], limits: Data, least: int, items: str
) -> Iterator[str]:
    segment = shifts[0].segment
    where = place(segment)
    absent = {
        s.measure: f"{s.absent:,.0f} of its {s.had:,.0f} {s.measure} ({s.absent / abs(s.had):.1%})"
        for s in shifts
        if s.absent > limits.max_absent * abs(s.had) and s.absent_items >= least
        if limits.max_absent < 1
    }
    restated = [
        f"its {s.measure} by {s.restated:+,.0f} on {s.had:,.0f} ({s.restated / abs(s.had):+.1%})"
        for s in shifts
        if abs(s.restated if s.widely is None else s.widely) > limits.max_restated * abs(s.had)
        if s.restated_items >= least
    ]
    if absent:
        what = f"{'rows' if items == 'claims' else items} with {' and '.join(absent.values())}"
        yield (
            f"In {where}, {what} are absent; max_absent allows {percent(limits.max_absent)}."
            f"{_rows(found, segment, True)}"
        )
    elif restated:
        yield (
            f"The history of {where} has changed: {' and '.join(restated)}, over "
            f"{max(s.restated_items for s in shifts):,} {items}; max_restated allows "
            f"{percent(limits.max_restated)}.{_rows(found, segment, False)}"
        )


def _payments(found: Difference, old: Facts, new: Facts, multiple: float) -> Iterator[str]:
    known = {(each.day, each.amount) for each in old.largest_payments}
    before = found.lines.loc[found.lines["change"] == "previous", "paid"].sum()
    for each in new.largest_payments if before > 0 else ():
        size, ever = abs(each.amount), max(before, each.rest or 0.0)
        is_new = (each.day, each.amount) not in known
        if is_new and size > multiple * ever and each.held < MATCHING_RESERVE * size:
            yield (
                f"A payment of {each} is {size / ever:,.1f} times all else that the book has ever "
                f"paid, and had a case reserve of at most {each.held:,.0f}; max_payment allows "
                f"{multiple:g}."
            )


def _rows(found: Difference, segment: str | None, lost: bool) -> str:
    own = [e for e in found.examples if segment in (None, e.segment) and (e.is_lost or not lost)]
    return f" The largest: {'; '.join(each.text for each in own[:3])}." if own else ""


def place(segment: str | None) -> str:
    return "the book" if segment in (None, ALL) else f"the segment {segment!r}"


def percent(limit: float) -> str:
    return f"{limit * 100:g}%"
