"""Says what the tables of a sheet hold, by the settings or else by their titles."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import dropwhile, takewhile
from pathlib import PurePath
from typing import Any

import numpy as np

from reserving_lib.domain.arrays import Ints
from reserving_lib.domain.settings import Triangles
from reserving_lib.intake.currencies import currency_in
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.headers import listed, normalise
from reserving_lib.intake.triangles import words
from reserving_lib.intake.triangles.tables import Table, Texts
from reserving_lib.intake.triangles.words import MEASURES, VOLUMES, measure_in, role_of
from reserving_lib.intake.values.units import unit_in

_MOST_NAMES = 50  # in a column that names what each row holds


@dataclass(frozen=True, eq=False)
class Block:
    """The cells of one measure in one table. Its arrays have an entry for each cell."""

    table: Table
    source: Triangles
    above: tuple[str, ...]  # the titles of earlier tables on its sheet, the nearest first
    remarks: tuple[str, ...]  # footnotes, and the sheets that have no table
    is_alone: bool  # on its sheet
    measure: str = ""  # none if it is not used
    segment: str = ""  # where no column gives it
    segment_column: int | None = None
    further: tuple[int | str, ...] = ()  # the segment's other columns, or what stands for them

    @property
    def name(self) -> str:
        return self.table.view.grid.name if self.is_alone else self.table.name

    @property
    def names(self) -> tuple[str, ...]:
        """By which a setting can mean it, the most exact first."""
        grid = self.table.view.grid
        own = (self.table.name, self.table.range, grid.name, grid.sheet, grid.file)
        return tuple(filter(None, (*own, PurePath(grid.file).stem, *self.table.heads[:1])))

    @property
    def key(self) -> str:
        """The one of its `names` that a message suggests."""
        table, grid = self.table, self.table.view.grid
        if table.heads and table.span not in (None, table.box[1::2]):  # it shares its range
            return table.heads[0]
        return (grid.sheet or grid.file) if self.is_alone else table.range

    def stated(self, setting: str) -> Any:
        value = self.table.stated.get(setting, getattr(self.source, setting))
        if not isinstance(value, Mapping):
            return value
        named = {normalise(name): each for name, each in value.items()}
        return next((named[n] for n in map(normalise, self.names) if n in named), None)

    @cached_property
    def titles(self) -> tuple[str, ...]:
        """Its own, the nearest first."""
        return tuple(filter(None, (*self.table.heads, *self.table.titles)))

    @cached_property
    def is_foreign(self) -> bool:
        """Whether it has a title in which we find no measure, and so may miss a unit."""
        text = " ".join(self.table.titles)
        is_known = any(measure_in(line) or unit_in(line) for line in self.lines)
        return (len(text.split()) > 3 or not text.isascii()) and not is_known

    @cached_property
    def lines(self) -> tuple[str, ...]:
        """All the text that may be about it, the surest first."""
        grid = self.table.view.grid
        around = (grid.sheet, *self.above, PurePath(grid.file).name, *self.remarks)
        return tuple(filter(None, (*self.titles, *around)))

    @cached_property
    def clauses(self) -> tuple[str, ...]:
        """Of its `lines`, without those about another measure: "claims in £000, premium in £m"."""
        found: list[str] = []
        for line in self.lines:
            parts = re.split(r"[;,]\s", line)
            if measure_in(line) in (None, self.measure) or not all(map(measure_in, parts[:1])):
                found += [part for part in parts if measure_in(part) == self.measure]
                found += [part for part in parts if measure_in(part) is None]
        return tuple(found)

    @cached_property
    def basis(self) -> str | None:
        """The setting for all tables only chooses among them."""
        own = [line for line in self.clauses if not any(line in each for each in self.remarks)]
        said = next(filter(None, map(words.basis_in, own)), None)
        return self.table.stated.get("basis", said)

    @cached_property
    def origins(self) -> str | None:
        first = self.table.view.cells[self.table.rows[0], self.table.origin_column]
        said = map(
            words.origins_in, (self.table.header[self.table.origin_column], first, *self.titles)
        )
        return self.stated("origins") or next(filter(None, said), None)

    @cached_property
    def rows(self) -> Ints:
        return np.repeat(self.table.rows, len(self.table.columns))

    @cached_property
    def columns(self) -> Ints:
        return np.tile(self.table.columns, len(self.table.rows))

    def texts(self, column: int | None = None) -> Texts:
        """Each cell's own text, or that of another column in its row."""
        return self.table.view.cells[self.rows, self.columns if column is None else column]

    def whens(self) -> Texts:
        column = self.table.when_column
        return self.table.header[self.columns] if column is None else self.texts(column)

    def place(self, at: int, column: int | None = None) -> str:
        column = self.columns[at] if column is None else column
        return self.table.view.place(self.rows[at], column, self.table.header[column])

    def place_of_when(self, at: int) -> str:
        if self.table.when_column is not None:
            return self.place(at, self.table.when_column)
        return self.table.view.place(self.table.header_row, self.columns[at])

    def only(self, rows: Sequence[int], *heads: str) -> "Block":
        """Some of its rows, under further `heads`."""
        return replace(
            self, table=replace(self.table, rows=list(rows), heads=(*heads, *self.table.heads))
        )


def blocks_of(
    tables: Sequence[Table], source: Triangles, remarks: tuple[str, ...]
) -> Iterator[Block]:
    """The tables of one sheet, in the order of reading. Their measure is still open."""
    boxes = {table.view.on_sheet(table.box) for table in tables if table.dated}
    is_alone = len(boxes) <= 1 and sum(t.dated and t.when_column is None for t in tables) <= 1
    for at, table in enumerate(tables):
        _, left, _, right = table.view.on_sheet(table.box)
        earlier = [
            other for other in reversed(tables[:at]) if other.dated or other.box != table.box
        ]
        earlier.sort(key=lambda other: not left <= other.view.on_sheet(other.box)[3] <= right)
        lines = (*(line for other in earlier for line in other.titles), *table.view.grid.above)
        above = tuple(dict.fromkeys(filter(None, lines)))
        alone = is_alone and (not boxes or table.view.on_sheet(table.box) in boxes)
        yield from _split(Block(table, source, above, remarks, alone))


def _split(block: Block) -> Iterator[Block]:
    """By the columns that say what each row holds, such as paid or incurred, gross or net."""
    table, cells = block.table, block.table.view.cells

    def says_what(label: str) -> bool:
        said = (role_of(label, block.source) in MEASURES, measure_in(label), words.basis_in(label))
        return any(said) or words.cumulative_in(label) is not None or bool(unit_in(label))

    def is_naming(column: int) -> bool:
        names = set(cells[table.rows, column]) - {""}
        if role_of(table.header[column], block.source) == "measure":
            return True
        is_few = 0 < len(names) <= _MOST_NAMES
        return is_few and (
            2 * sum(map(says_what, names)) >= len(names) or all(map(currency_in, names))
        )

    naming = list(filter(is_naming, table.label_columns))
    groups: dict[tuple[str, ...], list[int]] = {}
    for row in table.rows:
        groups.setdefault(tuple(cells[row, naming]) if naming else (), []).append(row)
    # Rows in several currencies are parts of one cell, once they are converted.
    kept = [
        at
        for at in table.label_columns
        if at not in naming or currency_in(cells[table.rows[0], at])
    ]
    block = replace(block, table=replace(table, label_columns=kept))
    return (block.only(rows, *names) for names, rows in groups.items())


def with_measures(blocks: Sequence[Block], notes: list[str]) -> list[Block]:
    """The blocks of one file. Those that are not used get no measure, and a note."""
    triangles = [block for block in blocks if block.table.dated and not _looks_like_ratios(block)]
    settled = []
    for block in blocks:
        measure, why = (
            _of_triangle(block, triangles) if block.table.dated else _of_column(block, blocks)
        )
        settled.append(replace(block, measure=measure))
        if not measure and (note := f"{block.name}: did not use {why}.") not in notes:
            notes.append(note)
    return settled


def _of_triangle(block: Block, triangles: Sequence[Block]) -> tuple[str, str]:
    """Its measure, or else why it has none."""
    table, grid = block.table, block.table.view.grid
    heads = table.heads if table.when_column is not None else table.heads[:-1]
    own = next((role for head in heads if (role := role_of(head, block.source)) in MEASURES), None)
    stated = block.stated("measure")
    if stated == "":
        return "", "the table, as `measure` says"
    if "measure" in table.stated and not own:
        return stated, ""
    others = [
        other
        for other in triangles
        if other.table.box != table.box or other.table.view.grid is not grid
    ]
    is_named = block.is_alone and any(map(measure_in, (*block.titles, grid.sheet or grid.file)))
    if triangles and _looks_like_ratios(block) and not is_named:
        return "", "a table of ratios"
    is_diagonal = table.when_column and len(set(block.texts(table.origin_column))) == len(
        table.rows
    )
    if is_diagonal and any(other.table.when_column is None for other in others):
        return "", "a table of one diagonal"
    if table.when_column is not None and (own or stated):
        return own or stated, ""
    if stated:
        return stated, ""
    lines = [line for line in block.lines if line not in block.remarks]
    for line in lines:
        is_title = measure_in(line) or len(line.split()) <= 6
        if is_title and line not in block.above and (word := words.other_thing_in(line)):
            return "", f"{line[:60]!r}, for the word {word!r}"
        if measure_in(line):
            break
    if _is_reported_money(block, others):
        return "incurred", ""
    named = list(filter(None, map(measure_in, lines)))
    together = takewhile(bool, dropwhile(lambda line: not line, table.titles))
    rivals = set(map(measure_in, together)) - {None, *VOLUMES}
    by_name = measure_in(grid.sheet or PurePath(grid.file).name) if block.is_alone else None
    is_headed = any(map(measure_in, table.heads))
    if named and (is_headed or (by_name in (None, named[0]) and len(rivals) < 2)):
        return named[0], ""
    problem = (
        "nothing says"
        if not named
        else "the titles disagree on"
        if len(rivals) > 1
        else "the title and the name disagree on"
    )
    if table.when_column is not None and len(table.heads) > 1 and not named:
        raise Doubt(
            f"{block.name}: {table.heads[0]!r} is no measure that we know. Name it under "
            f'[triangles.columns], as in paid = "{table.heads[0]}", or remove its rows.'
        )
    rivalled = any(map(measure_in, (line for other in others for line in other.titles)))
    choices = f'{", ".join(MEASURES)}; "" leaves it out'
    unit = [Answer(("unit",), 1, "1000 for thousands, or 1")] * (
        block.is_foreign and not block.stated("unit")
    )
    raise Doubt(
        f"{grid.name}: {problem} what the triangle at {table.range} holds. Say it in the title, or "
        f'under [triangles] as in measure = {{ "{block.key}" = "paid" }}. Choose from: {choices}.'
        + " If it is in thousands, also set unit = 1000."
        * len(unit),
        Answer(
            ("measure", block.key),
            "paid" if [block] == triangles[:1] and not rivalled else "",
            choices,
        ),
        *unit,
    )


def _of_column(block: Block, blocks: Sequence[Block]) -> tuple[str, str]:
    """Premium or exposure, by its header or under a title. A header may then name a segment."""
    table, head = block.table, block.table.heads[0]
    beside = [b for b in blocks if (b.table.view.grid, b.table.box) == (table.view.grid, table.box)]
    role, stated = role_of(head, block.source), block.stated("measure")
    titled = stated or next(
        filter(
            None,
            map(measure_in, (*block.titles[1:], table.view.grid.sheet or table.view.grid.file)),
        ),
        None,
    )
    if role in VOLUMES and stated != "":
        return str(role), ""
    is_plain = role == "amount" or not (role or measure_in(head) or words.other_thing_in(head))
    if titled in VOLUMES and is_plain and not any(other.table.dated for other in beside):
        return str(titled), ""
    unused = [
        b.table.heads[0]
        for b in beside
        if not b.table.dated and role_of(b.table.heads[0], b.source) not in VOLUMES
    ]
    return "", listed(unused or [head])


def _oldest(block: Block) -> list[str]:
    """The figures of the longest row."""
    rows = block.texts().reshape(len(block.table.rows), -1).tolist()
    return max(([text for text in row if re.search(r"\d", text)] for row in rows), key=len)


def _is_reported_money(block: Block, others: Sequence[Block]) -> bool:
    """Whether "reported claims" are incurred, and no counts: the oldest end near those paid."""

    def last(each: Block) -> float:
        digits = re.sub(r"[.,](\d\d?|\d+e0)$|\D", "", "".join(_oldest(each)[-1:]))
        return float(digits or "nan")

    def topic(each: Block) -> frozenset[str]:
        said = (words.topics(line) & {*MEASURES, "reported", "count"} for line in each.lines)
        return next(filter(None, said), frozenset())

    paid = [last(other) for other in others if topic(other) == {"paid"}]
    return topic(block) == {"reported"} and any(0.95 * x <= last(block) <= 1.5 * x for x in paid)


def _looks_like_ratios(block: Block) -> bool:
    """Whether the oldest origin's figures end near 1, as development factors and patterns do."""
    if block.table.when_column is not None or any(map(unit_in, block.titles[:2])):
        return False
    figures = _oldest(block)
    small = all(re.fullmatch(r"\d\d?([.,]\d+(e0)?)?", text) for text in figures)
    is_near_one = figures and re.fullmatch(r"1|(1[.,][01]|0[.,]9)\d*(e0)?", figures[-1])
    return bool(small and is_near_one and not all(map(str.isdigit, figures))) or any(
        "%" in text for text in figures
    )
