"""Finds the triangles in a grid, in long or wide form, and lists their cells as written."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import PurePath

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Settings, Triangles
from reserving_lib.intake import limits
from reserving_lib.intake.delimited import TOTALS
from reserving_lib.intake.headers import find_column, listed, normalise
from reserving_lib.intake.triangles import words
from reserving_lib.intake.triangles.grids import Grid
from reserving_lib.intake.triangles.labels import age_in, is_period
from reserving_lib.intake.triangles.words import MEASURES, VOLUMES, role_of

BY_NAME = ("sheet", "file")  # as the segment, these take it from the name


@dataclass(frozen=True, eq=False)
class Block:
    """The cells of one measure in one table. The lists have an entry for each cell."""

    grid: Grid
    measure: str
    titles: tuple[str, ...]  # what it stands under, the nearest first
    header_row: int
    origin_column: int
    when_column: int | None = None  # long form; in the wide one the header gives the age
    segment_column: int | None = None
    undated: bool = False  # a premium or exposure that is given once for each origin
    spare: tuple[str, ...] = ()  # headers that are not used
    rows: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)

    @property
    def header(self) -> list[str]:
        return self.grid.rows[self.header_row]

    def texts(self, column: int | None = None) -> list[str]:
        """Each cell's own text, or that of another column in its row."""
        rows = self.grid.rows
        if column is not None:
            return [rows[row][column] for row in self.rows]
        return [rows[row][at] for row, at in zip(self.rows, self.columns, strict=True)]

    def segments(self, setting: str | None) -> list[str] | None:
        """Each cell's segment, if any. In the wide form a merged cell holds for those below."""
        if self.segment_column is None:
            name = self.grid.sheet if setting == "sheet" else PurePath(self.grid.file).stem
            return [words.segment_in(name)] * len(self.rows) if setting in BY_NAME else None
        labels = self.texts(self.segment_column)
        for at in range(1, len(labels)) if self.when_column is None else ():
            labels[at] = labels[at] or labels[at - 1]
        return labels

    def whens(self) -> list[str]:
        if self.when_column is not None:
            return self.texts(self.when_column)
        return [self.header[at] for at in self.columns]

    def place(self, at: int, column: int | None = None) -> str:
        column = self.columns[at] if column is None else column
        return self.grid.place(self.rows[at], column, self.header[column])

    def place_of_when(self, at: int) -> str:
        if self.when_column is not None:
            return self.place(at, self.when_column)
        return self.grid.place(self.header_row, self.columns[at])


def find_blocks(grid: Grid, settings: Settings, notes: list[str]) -> list[Block]:
    source = settings.triangles
    if _stated_measure(grid, source) == "":
        return []
    for at, row in enumerate(grid.rows[: limits.TITLE_ROWS + 1]):
        roles = {role_of(cell, source) for cell in row if cell}
        aged = sum(age_in(cell) is not None or is_period(cell) for cell in row)
        keyed = "origin" in roles and roles & {"development", "valuation_date"} and aged < 2
        if keyed and (roles & {*MEASURES, "amount"} or _is_last_title(grid, at)):
            return list(_long(grid, at, settings, notes))
    return list(_wide(grid, settings, notes))


def _is_last_title(grid: Grid, at: int) -> bool:
    """Whether data follow at once, rather than a row of ages under "Development"."""
    following = next((row for row in grid.rows[at + 1 :] if any(row)), [])
    return any(map(is_period, following[:4])) and all(following[:2])


def _stated_measure(grid: Grid, source: Triangles) -> str | None:
    if not isinstance(source.measure, dict):
        return source.measure
    named = {normalise(name): measure for name, measure in source.measure.items()}
    names = (grid.sheet, grid.file, PurePath(grid.file).stem)
    return next((named[normalise(n)] for n in names if n and normalise(n) in named), None)


def _titles(grid: Grid, rows: range) -> tuple[str, ...]:
    above = [" ".join(filter(None, grid.rows[at])) for at in reversed(rows)]
    return tuple(filter(None, [*above, grid.sheet, PurePath(grid.file).name]))


def _measure(
    grid: Grid, titles: tuple[str, ...], source: Triangles, row: int, alone: bool = True
) -> str:
    """`alone` says that the grid has one table, so that its name must agree with the title."""
    if stated := _stated_measure(grid, source):
        return stated
    named = [measure for measure in map(words.measure_in, titles) if measure]
    by_name = words.measure_in(grid.sheet or PurePath(grid.file).name) if alone else None
    doubtful = next(filter(None, map(words.doubtful_word, titles)), None)
    if named and by_name in (None, named[0]) and not doubtful:
        return named[0]
    problem = "nothing says"
    if named:
        problem = (
            f"the word {doubtful!r} leaves in doubt"
            if doubtful
            else "the title and the name disagree on"
        )
    raise InputError(
        f"{grid.name}: {problem} what the triangle from row {row + 1} holds. Say it in the title, "
        f'or under [triangles] as in measure = {{ "{grid.sheet or grid.file}" = "paid" }}; "" '
        f"leaves it out. Choose from: {', '.join(MEASURES)}."
    )


def _segment_column(grid: Grid, header: list[str], settings: Settings) -> int | None:
    wanted = settings.valuation.segment
    found = find_column(header, wanted or "segment", grid.name)
    if wanted and found is None and wanted not in BY_NAME:
        raise InputError(
            f"{grid.name} has no column {wanted!r} for the segment. Its headers: {listed(header)}."
        )
    return found


def _long(grid: Grid, top: int, settings: Settings, notes: list[str]) -> Iterator[Block]:
    source, header = settings.triangles, grid.rows[top]
    segment = _segment_column(grid, header, settings)
    found = _roles(grid, header, source, segment)
    when, origin = found.get("valuation_date", found.get("development")), found["origin"]
    spare = tuple(h for at, h in enumerate(header) if h and at not in (*found.values(), segment))
    if spare:
        notes.append(f"{grid.name}: did not use {listed(spare)}.")
    rows = [
        at
        for at, row in enumerate(grid.rows[top + 1 :], top + 1)
        if any(row) and row != header and not _is_total(row, origin, segment)
    ]
    above = _titles(grid, range(top))
    parts = [(measure, at, rows) for measure, at in found.items() if measure in MEASURES]
    if "amount" in found and "measure" in found:
        parts += _by_measure(grid, rows, found, source)
    elif "amount" in found and not parts:
        parts = [(_measure(grid, above, source, top), found["amount"], rows)]
    if not parts:
        raise InputError(
            f"{grid.name} has no column of amounts. Its headers: {listed(header)}. Name one under "
            f'[triangles.columns], as in paid = "...". Choose from: {", ".join(MEASURES)}.'
        )
    for measure, column, own in parts:
        titles = (header[column], *above)
        place = (top, origin, when, segment)
        yield Block(grid, measure, titles, *place, False, spare, own, [column] * len(own))


def _roles(grid: Grid, header: list[str], source: Triangles, segment: int | None) -> dict[str, int]:
    by_role: dict[str, list[int]] = {}
    for at, cell in enumerate(header):
        if cell and at != segment and (role := role_of(cell, source)):
            by_role.setdefault(role, []).append(at)
    for role, positions in by_role.items():
        # Of "cumulative" and "incremental" side by side, either gives the other.
        if len(positions) > 1 and {words.cumulative_in(header[at]) for at in positions} == {
            True,
            False,
        }:
            positions[:] = [at for at in positions if words.cumulative_in(header[at])]
        # "Development year" may hold the calendar year beside a lag; they say the same.
        if len(positions) > 1 and role != "development":
            raise InputError(
                f"{grid.name}: {listed([header[at] for at in positions])} could each be {role}. "
                f'Say which under [triangles.columns], as in {role} = "{header[positions[0]]}".'
            )
    return {role: positions[0] for role, positions in by_role.items()}


def _by_measure(
    grid: Grid, rows: list[int], found: dict[str, int], source: Triangles
) -> Iterator[tuple[str, int, list[int]]]:
    groups: dict[str, list[int]] = {}
    for row in rows:
        groups.setdefault(grid.rows[row][found["measure"]], []).append(row)
    for name, own in groups.items():
        measure = role_of(name, source)
        if measure is None or measure not in MEASURES:
            raise InputError(
                f"{grid.place(own[0], found['measure'])}: {name!r} is no measure that we know. "
                f'Name it under [triangles.columns], as in paid = "{name}", or remove its rows.'
            )
        yield measure, found["amount"], own


def _is_total(row: list[str], origin: int, segment: int | None) -> bool:
    """A row without an origin that calls itself a total, or a segment that is all the others."""
    if segment is not None and re.fullmatch(r"(?i)(grand |sub)?totals?|\(all\)", row[segment]):
        return True
    return not is_period(row[origin]) and any(re.match(TOTALS, cell) for cell in row)


def _wide(grid: Grid, settings: Settings, notes: list[str]) -> Iterator[Block]:
    rows = grid.rows
    origin = _origin_column(grid)
    if origin is None:
        return
    filled = [at for at, row in enumerate(rows) if any(row)]
    tops = [
        above
        for above, at in pairwise(filled)
        if is_period(rows[at][origin])
        and not is_period(rows[above][origin])
        and _is_header(rows[above], origin, settings.triangles)
    ]
    first = next(at for at in filled if is_period(rows[at][origin]))
    above = [at for at in filled if at < first][-1:]
    if above and above[0] not in tops and any(map(_is_number, rows[above[0]][origin + 1 :])):
        raise _no_origin(grid, above[0], origin)
    if not tops:
        return
    after = 0
    for top, end in zip(tops, [*tops[1:], len(rows)], strict=True):
        own = [at for at in range(top + 1, end) if is_period(rows[at][origin])]
        body = range(top + 1, own[-1] + 1)
        titles = (rows[top][origin], *_titles(grid, range(after, top)))
        after = _end_of_footer(grid, body.stop, end, origin, notes)
        if not _stated_measure(grid, settings.triangles) and any(map(words.is_derived, titles[:2])):
            notes.append(f"{grid.name}: did not use the table from row {top + 1}, by its title.")
            continue
        for block in _wide_table(grid, top, body, origin, titles, settings, notes, len(tops) == 1):
            notes.append(f"{grid.name}: took {block.measure} from the table at row {top + 1}.")
            yield block


def _origin_column(grid: Grid) -> int | None:
    """The leftmost column in which periods stand below one another."""
    for column, cells in zip(range(8), zip(*grid.rows, strict=True), strict=False):
        marks = [is_period(cell) for cell in cells if cell]
        if any(a and b for a, b in pairwise(marks)) or marks[1:] == [True]:
            return column
    return None


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[^\w]*\d[\d\s.,'’]*(e[-+]?\d+)?[^\w]*", cell))


def _is_misspelt_period(cell: str) -> bool:
    like_a_date = re.search(r"\d\d", cell) and not re.search(r"[^\W\d]{3}", cell)
    return bool(like_a_date or re.match(r"(19|20)\d\d\b.{0,8}$", cell))


def _is_header(row: list[str], origin: int, source: Triangles) -> bool:
    cells = [cell for cell in row[origin + 1 :] if cell]
    is_total = re.match(TOTALS, row[origin]) and not words.measure_in(row[origin])
    if is_total or _is_misspelt_period(row[origin]):
        return False
    if any(role_of(cell, source) in (*VOLUMES, "amount") for cell in cells):
        return True
    ages = [age for age in map(age_in, cells) if age is not None]
    label = frozenset() if words.measure_in(row[origin]) else words.words(row[origin])
    prior = label & {"prior", "earlier", "before", "pre"}
    return not prior and (any(map(is_period, cells)) or bool(ages and min(ages) <= 120))


def _end_of_footer(grid: Grid, first: int, end: int, origin: int, notes: list[str]) -> int:
    """Where the next table's titles begin. Rows of figures under the last origin are not data."""
    after = first
    for at in range(first, end):
        row = grid.rows[at]
        if any(map(_is_number, row[origin + 1 :])):
            adjacent = at == first and not words.is_summary(" ".join(row[: origin + 1]))
            if adjacent or _is_misspelt_period(row[origin]):
                raise _no_origin(grid, at, origin)
            notes.append(f"{grid.name}: did not use row {at + 1}, {row[origin]!r}.")
            after = at + 1
    return after


def _no_origin(grid: Grid, row: int, origin: int) -> InputError:
    return InputError(
        f"{grid.place(row, origin)}: {grid.rows[row][origin]!r} is not an accident period, such "
        "as 2021, 2021H1, 2021Q3 or a date. Mend it, or remove the row."
    )


def _wide_table(
    grid: Grid,
    top: int,
    body: range,
    origin: int,
    titles: tuple[str, ...],
    settings: Settings,
    notes: list[str],
    alone: bool,
) -> Iterator[Block]:
    source, header = settings.triangles, grid.rows[top]
    segment = _segment_column(grid, header, settings)
    rows = [
        at for at in body if any(grid.rows[at]) and not _is_total(grid.rows[at], origin, segment)
    ]
    for at in rows:
        if not is_period(grid.rows[at][origin]):
            raise _no_origin(grid, at, origin)
    others = [at for at in range(len(header)) if at not in (origin, segment)]
    aged = [
        at
        for at in others
        if at > origin and (age_in(header[at]) is not None or is_period(header[at]))
    ]
    volumes = {at: role for at in others if (role := role_of(header[at], source)) in VOLUMES}
    if not aged and not volumes and (measure := _measure(grid, titles, source, top)) in VOLUMES:
        volumes = {at: measure for at in others if role_of(header[at], source) == "amount"}
    spare = [
        at for at in others if at not in (*aged, *volumes) and any(grid.rows[r][at] for r in rows)
    ]
    for at in spare:
        figures = any(_is_number(grid.rows[row][at]) for row in rows)
        if aged and at > origin and figures and not words.is_summary(header[at]):
            raise InputError(
                f"{grid.place(top, at)}: {header[at]!r} is neither an age nor a valuation date, "
                "and there are figures under it. Mend it, or remove the column."
            )
    unused = tuple(header[at] for at in spare)
    if unused:
        notes.append(f"{grid.name}: did not use {listed(unused)}.")
    place = (top, origin, None, segment)
    for at, volume in volumes.items():
        yield Block(grid, str(volume), titles, *place, True, unused, rows, [at] * len(rows))
    if aged:
        cells = ([row for row in rows for _ in aged], aged * len(rows))
        yield Block(
            grid, _measure(grid, titles, source, top, alone), titles, *place, False, unused, *cells
        )
