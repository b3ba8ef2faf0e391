"""Finds the tables that have a row for each cell of a triangle."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import permutations, takewhile
from typing import Any

import numpy as np

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Triangles
from reserving_lib.intake import limits
from reserving_lib.intake.headers import listed
from reserving_lib.intake.triangles import labels
from reserving_lib.intake.triangles.tables import Table, Texts, View, fill_down, is_word
from reserving_lib.intake.triangles.words import (
    KEYS,
    MEASURES,
    basis_in,
    cumulative_in,
    origins_in,
    role_of,
)
from reserving_lib.intake.values.amounts import is_figure
from reserving_lib.intake.values.cells import TOTALS


def find_long(view: View, source: Triangles) -> Iterator[Table]:
    cells = view.cells
    for top in range(1, len(cells) - 1):
        if view.taken[top].any() or sum(map(is_word, cells[top])) < 2:
            continue
        roles = [role_of(cell, source) if is_word(cell) else None for cell in cells[top]]
        if not _has_keys(roles) and not _has_keys(roles := _by_labels(view, top, roles)):
            continue
        origin = roles.index("origin")
        if cells[top, origin + 1].casefold() in ("month", "quarter", "qtr"):
            roles[origin + 1] = roles[origin + 1] or "origin"
        used = np.append(np.flatnonzero((cells[top : top + limits.TITLE_ROWS] == "").all(0)), 0)
        # A blank column ends it, unless there are no amounts before that.
        last = max(at for at, role in enumerate(roles) if role in KEYS and roles.index(role) == at)
        last = max([last, *[at for at, role in enumerate(roles) if role and role not in KEYS][:1]])
        span = range(
            used[used < roles.index(next(filter(None, roles)))].max() + 1, used[used > last].min()
        )
        for row in range(top, min(top + 4, len(cells))):
            if _is_origin(cells[row, origin]):
                yield from _tables(view, top, row, span, {at: roles[at] for at in span})
                break
            # Ages across make it a wide table, whatever its corner says.
            across = [cell for cell in cells[row, span] if cell]
            if sum(labels.age_in(c) is not None or labels.is_period(c) for c in across) > 1:
                break


def _has_keys(roles: list[str | None]) -> bool:
    return "origin" in roles and bool({"development", "valuation_date"} & set(roles))


def _by_labels(view: View, top: int, roles: list[str | None]) -> list[str | None]:
    """Where the headers do not say it: origins recur, each with several ages or later dates."""
    is_dated = [any(map(labels.is_period, row)) for row in view.cells[top : top + 2]]
    if is_dated != [False, True] or view.count(top, slice(None)):
        return roles
    body = np.array(list(takewhile(any, view.cells[top + 1 : top + 2000])))[:-1]

    def run(at: int, position: Callable[[str], int | None]) -> list[Any]:
        places = {label: position(label) for label in set(body[:, at])}
        steps = sorted({place or 0 for place in places.values()})
        is_run = None not in places.values() and len(steps) == len(places) > 2
        return [places[label] for label in body[:, at]] * (is_run and labels.is_regular(steps))

    free = [at for at, role in enumerate(roles) if role in (None, *KEYS) and view.cells[top, at]]
    pairs = [
        {origin: "origin", when: role}
        for origin, when in permutations(free[:12], 2)
        for role, position in (("valuation_date", labels.month_of), ("development", labels.age_in))
        if roles[origin] in (None, "origin") and roles[when] in (None, role)
        if (firsts := run(origin, labels.month_of)) and (whens := run(when, position))
        if len(set(zip(firsts, whens, strict=True))) > len(set(firsts)) + 2
        if role == "development" or (np.array(whens) >= firsts).all()
    ]
    pairs = [pair for pair in pairs if "valuation_date" in pair.values()] or pairs
    return [pairs[0].get(at, role) for at, role in enumerate(roles)] if len(pairs) == 1 else roles


def _is_origin(label: str) -> bool:
    return labels.is_period(label) or labels.number_of(label) is not None or labels.is_prior(label)


def _tables(
    view: View, top: int, first: int, span: range, roles: dict[int, str | None]
) -> Iterator[Table]:
    cells, header = view.cells, view.cells[top]
    having = {role: [at for at in span if roles[at] == role] for role in (*KEYS, "amount")}
    whens = having["valuation_date"] or having["development"]
    amounts = [at for at in span if roles[at] in (*MEASURES, "amount")]
    rows = list(_rows(view, top, first, span, having["origin"], [*whens, *amounts]))
    view.take(box := (top, span[0], max(rows, default=first), span[-1]))
    if not view.grid.sheet and not header[span[-1]] and header[span[-2]]:
        for row in (row for row in rows if is_figure(cells[row, span[-1]])):
            raise InputError(
                f"{view.place(row, span[-1])}: the row has more fields than the header. Quote "
                "amounts that have a thousands separator, or give the column a header."
            )
    if 2 * (cells[rows, having["origin"][0]] == "").sum() > len(rows):
        for column in range(span[0], min(whens)):
            fill_down(cells[first : box[2] + 1, column])
    if len({origins_in(header[at]) for at in having["origin"]} - {None}) > 1:
        raise _ambiguous(view, header[having["origin"]], "origin")
    origin, when = (_key(view, top, rows, each) for each in (having["origin"], whens))
    others = [at for at in span if header[at] and roles[at] not in KEYS and at not in amounts]
    table = partial(Table, view, box, top, origin, rows, label_columns=others, when_column=when)
    for at in amounts:
        alike = [other for other in amounts if roles[other] == roles[at]]
        said = [(basis_in(header[other]), cumulative_in(header[other])) for other in alike]
        if len(set(said)) < len(said):
            raise _ambiguous(view, header[alike], str(roles[at]))
        yield table(columns=[at], heads=(header[at], *filter(None, cells[top + 1 : first, at])))
    if not amounts:
        raise InputError(
            f"{view.grid.name} has no column of amounts among {listed(list(header[span]))}. Name "
            f'one under [triangles.columns], as in paid = "...". Choose from {listed(MEASURES)}.'
        )


def _ambiguous(view: View, headers: Texts, role: str) -> InputError:
    return InputError(
        f"{view.grid.name}: {listed(list(headers))} could each be {role}. Say which under "
        f'[triangles.columns], as in {role} = "{headers[0]}".'
    )


def _rows(
    view: View, top: int, first: int, span: range, origins: list[int], figures: list[int]
) -> Iterator[int]:
    """Those of data, without totals, repeated headers and remarks."""
    cells, gap = view.cells[:, span.start : span.stop], False
    for row in range(first, len(cells)):
        if not _is_origin(view.cells[row, origins[0]]):
            if not any(cells[row]) or (cells[row] == cells[top]).all():
                gap = not any(cells[row])
                continue
            if any(re.search(rf"{TOTALS}|\stotal$", cell) for cell in cells[row]):
                continue
            if not view.count(row, figures):
                if gap and any(view.cells[row, figures]):
                    return  # the header of another table
                continue
        gap = False
        yield row


def _key(view: View, top: int, rows: list[int], columns: list[int]) -> int:
    """The finest of several columns for one key. A year takes in its quarter or month."""
    cells = view.cells
    for year in columns:
        for part in (column for column in columns if column != year):
            head = cells[top, part]
            if joined := labels.joined_periods(
                list(cells[rows, year]), list(cells[rows, part]), head
            ):
                cells[rows, year] = joined
                return year
    return max(columns, key=lambda column: len(set(cells[rows, column])))
