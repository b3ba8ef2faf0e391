"""Finds the tables that have a run of origins along one side, whichever side that is."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby, takewhile

import numpy as np

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Triangles
from reserving_lib.intake.triangles import labels, words
from reserving_lib.intake.triangles.labels import age_in, is_prior, is_regular, month_of, number_of
from reserving_lib.intake.triangles.tables import Table, View, fill_down, is_word, line_of
from reserving_lib.intake.values.amounts import is_figure
from reserving_lib.intake.values.cells import TOTALS

Position = Callable[[str], int | None]  # of a label in its run, or None for any other text
_REACH = 6  # rows from a header to its first origin
_SUMMARY = (
    r"(?i)\b(totals?|sum|all|latest|diagonal|tail|reserves?|select\w*|mean|median|weighted|min|max|"
    r"check|unpaid|current|cumulative)\b(?! (accident )?year)"
)


def find_wide(view: View, source: Triangles, lenient: bool = False) -> Iterator[Table]:
    """Triangles by dated origins, then by numbered ones, and then what else has origins.

    `lenient` also takes irregular labels, so that a message can name the one at fault. That is
    for small sheets: a long list has such labels everywhere.
    """
    lenient = lenient and max(view.cells.shape) < 200
    sides = {None: (view, view.turn()), "origins_down": (view,), "origins_across": (view.turn(),)}
    runs = {p: _runs(sides[source.orientation], p, source) for p in (month_of, number_of)}
    for find in (Run.triangles, Run.columns):
        for run in (*runs[month_of], *runs[number_of]):
            is_free = not run.view.taken[run.first, run.column]
            is_dated = run.position is month_of and not re.fullmatch(r"\d{5,}", run.label)
            if is_free and (run.is_regular or (lenient and is_dated)):
                yield from find(run, lenient)


def _runs(views: tuple[View, ...], position: Position, source: Triangles) -> list["Run"]:
    """Wherever origins may begin, in the order in which to try them."""
    runs = []
    for view in views:
        if position is month_of:
            _join_years_and_parts(view)
        for row, column in np.argwhere((view.cells != "") & ~view.taken).tolist():
            here, above = view.cells[row, column], view.cells[row - 1, column]
            if position(here) is not None and position(above) is None:
                runs.append(Run(view, row, column, position, source))
    if position is number_of:  # with numbers on both sides, origins are down unless it says so
        return runs
    return sorted(runs, key=lambda run: run.view.on_sheet((run.first, run.column, 0, 0)))


def _join_years_and_parts(view: View) -> None:
    """Where "2021" has "Q1" beside it, both become "2021Q1"."""
    cells = view.cells
    for row, column in np.argwhere((cells != "") & ~view.taken).tolist():
        head = cells[row - 1, column + 1]
        if re.fullmatch(r"\d{4}", cells[row, column]) and cells[row, column + 1]:
            if is_figure(cells[row, column + 1]) and not labels.span_in(head):
                continue
            rows = slice(row, row + len(list(takewhile(bool, cells[row:, column + 1]))))
            years, parts = list(cells[rows, column]), list(cells[rows, column + 1])
            joined = labels.joined_periods(years, parts, head)
            if joined and len(set(joined)) > 2 and age_in(head) is None:
                cells[rows, column] = joined
                cells[rows, column + 1] = ""


@dataclass(frozen=True, eq=False)
class Run:
    """Origins in one column of a view, from the row `first` down."""

    view: View
    first: int
    column: int
    position: Position
    source: Triangles

    @property
    def label(self) -> str:
        return str(self.view.cells[self.first, self.column])

    def is_origin(self, row: int) -> bool:
        return self.position(self.view.cells[row, self.column]) is not None

    @cached_property
    def is_regular(self) -> bool:
        return _are_origins(self.view, self.first, self.column, self.position)

    def triangles(self, lenient: bool) -> Iterator[Table]:
        view = self.view
        headers: list[tuple[int, list[int], Position, int]] = []
        for top in range(self.first - 1, max(self.first - 1 - _REACH, 0), -1):
            if view.taken[top, self.column : self.column + 2].any() or self.is_origin(top):
                break
            if found := self._ages(top, lenient and not headers):
                headers.append((top, *found))
        if not headers:
            return
        # Under years and their numbers, a row that begins further along is by year.
        below = view.cells[self.first + 1, headers[0][1][0]]
        top, aged, when, stop = min(headers, key=lambda h: (h[2] is month_of) == is_figure(below))
        if self.source.orientation or not any(self._is_by_valuation(*h[:3]) for h in headers):
            yield from self.tables(top, aged, stop, when)

    def _ages(self, top: int, lenient: bool) -> tuple[list[int], Position, int] | None:
        """The columns under ages or valuations, which of the two, and where the next table is."""
        header = self.view.cells[top]
        if is_prior(header[self.column]) or re.match(TOTALS + r"\W*$", header[self.column]):
            return None
        for when in (month_of, age_in):
            stop = self._next_table(top, when)
            aged = [at for at in range(self.column + 1, stop) if when(header[at]) is not None]
            if not aged:
                continue
            ascents = _ascents(header, aged, when)
            distinct = sum(len(set(header[own])) for own in ascents)
            if (len(ascents) > 3 and distinct < 3 * len(ascents)) or len(aged) > 6 * distinct:
                continue  # they recur, or go up and down, like any figures
            texts = list(header[aged])
            positions = list(map(when, labels.period_texts(texts) if when is month_of else texts))
            is_near = aged[0] - self.column <= _REACH and self.view.count(
                slice(top + 1, self.first + 3), aged[0]
            ) + self.view.count(self.first, aged)
            if self._is_amid_figures(top, aged[0]) or (
                when is month_of and self._crosses_a_header(aged[0])
            ):
                continue
            if is_near and (
                is_regular(positions)
                or (lenient and (when is age_in or len(aged) == 1 or not is_figure(texts[0])))
            ):
                return aged, when, stop
        return None

    def _is_amid_figures(self, row: int, column: int) -> bool:
        """As a row of a long list is, however much it looks like a header."""
        above = slice(max(row - 2, 0), row)
        return self.view.count(above, column) == 2 and not self.view.taken[above, column].any()

    def _crosses_a_header(self, column: int) -> bool:
        """Whether a gap and then ages come before a column, which makes it another table's."""
        lines = self.view.cells[self.first : self.first + 4, self.column + 1 : column].T
        return not all(map(any, lines)) and is_regular(map(age_in, lines[-1]))

    def _next_table(self, top: int, when: Position) -> int:
        cells = self.view.cells
        for at in range(self.column + 1, cells.shape[1]):
            if self.view.taken[self.first, at]:
                return at
            same = cells[self.first, at] == cells[self.first, self.column]
            is_run = self.position is month_of or (same and not cells[self.first, at - 1])
            if (
                when(cells[top, at]) is None
                and is_run
                and _are_origins(self.view, self.first, at, self.position)
            ):
                return at
        return int(cells.shape[1])

    def _is_by_valuation(self, top: int, aged: list[int], when: Position) -> bool:
        """Whether these are valuations, and the origins lie across: figures follow their origin."""
        cells, balance = self.view.cells, 0
        if when is age_in and not self.view.turned:
            side = words.role_of(cells[top, self.column], self.source)
            over = words.role_of(line_of(cells[top - 1, aged]), self.source)
            if side == "valuation_date" or (self.position is number_of and over == "origin"):
                return side != "origin"
        for row in takewhile(self.is_origin, range(self.first, len(cells))):
            for at in aged if when is self.position is month_of else ():
                if is_figure(cells[row, at]) and re.search("[1-9]", cells[row, at]):
                    balance += np.sign(
                        (when(cells[top, at]) or 0) - (when(cells[row, self.column]) or 0)
                    )
        return bool(balance < 0)

    def columns(self, _lenient: bool) -> Iterator[Table]:
        """A column for each figure, such as premium; or a triangle whose ages we cannot read."""
        view, top = self.view, self.first - 1
        stop = self._next_table(top, lambda _: None)
        rows = list(takewhile(self.is_origin, range(self.first, len(view.cells))))
        filled = list(
            takewhile(
                lambda at: any(view.cells[top : rows[-1] + 1, at]), range(self.column + 1, stop)
            )
        )
        figures = [at for at in filled if view.count(rows, at)]
        if not figures or view.taken[top, self.column]:
            return
        if len({view.count(row, figures) for row in rows}) >= max(
            3, min(len(rows), len(figures)) - 1
        ):
            view.take(box := (top, self.column, rows[-1], filled[-1]))
            heads = (view.cells[top, self.column],)
            yield Table(view, box, top, self.column, rows, figures, [], heads=heads)
        elif (
            any(map(is_word, view.cells[top, self.column : filled[-1] + 1]))
            or self.position is month_of
        ):
            yield from self.tables(top, [], filled[-1] + 1, age_in)

    def tables(self, top: int, aged: list[int], stop: int, when: Position) -> Iterator[Table]:
        """All that stands under the header `top`, up to the column `stop`."""
        view, cells = self.view, self.view.cells
        figures = aged or [
            at for at in range(self.column + 1, stop) if view.count(self.first, [at])
        ]
        last = self._last_row(figures)
        body = slice(self.first, last + 1)
        origins = [label for label in cells[body, self.column] if self.position(label) is not None]
        texts = labels.period_texts(origins) if self.position is month_of else origins
        if len(origins) > 8 and not is_regular(map(self.position, texts)):
            return  # a list, whose first rows follow one another by chance
        has_any = partial(view.count, body)
        right = max(
            takewhile(
                lambda at: at <= max(figures, default=0) or has_any(at), range(self.column, stop)
            ),
            default=self.column,
        )
        header = {at: words.role_of(cells[top, at], self.source) for at in range(right, stop)}
        right = max([right, *(at for at in header if header[at] in words.VOLUMES and has_any(at))])
        before = takewhile(lambda at: self._is_label(top, last, at), range(self.column - 1, 0, -1))
        between = [at for at in range(self.column + 1, right + 1) if at not in aged]
        label_columns = [
            *before,
            *(at for at in between if any(map(is_word, cells[body, at])) and not has_any(at)),
        ]
        view.take(box := (top, min([self.column, *label_columns]), last, right))
        groups = self._groups(top, aged, when, box[1], right)
        aged = sorted(at for columns, _, _ in groups for at in columns)
        spare = [at for at in between if at not in aged and at not in label_columns and has_any(at)]
        sections = list(self._sections(top, last, aged or spare, label_columns))
        self._refuse_stray_columns(top, aged, spare, sections[0][1])
        for at in label_columns:
            fill_down(cells[top + 1 : last + 1, at])
        for section, rows in sections:
            table = partial(Table, view, box, top, self.column, rows, label_columns=label_columns)
            corner = (
                *section,
                *filter(
                    None,
                    cells[top : self.first, self.column][::-1]
                    if len(sections) == 1
                    else [cells[top, self.column]],
                ),
            )
            for columns, heads, span in groups:
                yield table(columns=columns, heads=(*heads, *corner), span=span)
            for at in spare:
                head = line_of(filter(is_word, cells[top : self.first, at])) or cells[top - 1, at]
                yield table(columns=[at], dated=False, heads=(head, *corner))

    def _last_row(self, figures: list[int]) -> int:
        """The last origin before the next header."""
        cells, last = self.view.cells, self.first
        for row in range(self.first + 1, len(cells)):
            if self.view.taken[row, self.column] or row > last + _REACH:
                break
            texts, label = cells[row, figures], cells[row, self.column]
            if self.is_origin(row):
                last = row
            elif any(map(is_word, texts)) or (
                any(is_regular(map(w, texts)) for w in (age_in, month_of))
                and not re.match(TOTALS, label)
            ):
                break
            elif row == last + 1 and not label and self._is_labelled(row) and any(texts):
                cells[row, self.column], last = cells[last, self.column], row  # under a merged cell
        return last

    def _is_labelled(self, row: int) -> bool:
        beside = self.view.cells[row, self.column + 1]
        return is_word(beside) and not re.match(TOTALS, beside)

    def _is_label(self, top: int, last: int, column: int) -> bool:
        """Whether a column before the origins names their rows, and is not a title or a table."""
        texts = self.view.cells[top + 1 : last + 1, column]
        named = len(set(texts) - {""}) > 1 or (
            self.view.cells[top, column] and not self.view.turned
        )
        return (
            bool(named and any(texts[: self.first - top]))
            and not self.view.taken[self.first, column]
        )

    def _groups(
        self, top: int, aged: list[int], when: Position, left: int, right: int
    ) -> list[tuple[list[int], tuple[str, ...], tuple[int, int]]]:
        """The triangles under one header: each one's columns, heads and span."""
        cells, under = self.view.cells, range(top + 1, self.first)
        for row in (top, *under, top - 1) if aged else ():
            pair = [words.measure_in(cell) for cell in cells[row, aged[0] : aged[0] + 2]]
            if all(pair) and len(set(pair)) == 2:  # as in paid, incurred, paid, incurred
                named = [at for at in range(aged[0], right + 1) if words.measure_in(cells[row, at])]
                fill_down(cells[top, aged[0] : named[-1] + 1])
                names = {
                    at: re.sub(r"\d+", "", cells[row, at])
                    for at in named
                    if when(cells[top, at]) is not None
                }
                return [
                    ([at for at in names if names[at] == name], (name,), (left, right))
                    for name in dict.fromkeys(names.values())
                ]
        groups: list[tuple[list[int], tuple[str, ...], tuple[int, int]]] = []
        ascents = _ascents(cells[top], aged, when)
        for columns in ascents:
            before = range(max(left, self.column + 1), columns[0])
            gap = [at for at in before if not any(cells[self.first : self.first + 2, at])]
            lines = [line_of(filter(is_word, cells[row, columns])) for row in reversed(under)]
            lines += [
                re.sub(r"\d+", "", cells[top, columns[0]]),
                line_of(cells[top, gap]),
            ]
            end = right if columns is ascents[-1] else columns[-1]
            groups.append((columns, tuple(filter(None, lines)), (left, end)))
            left = columns[-1] + 1
        return groups

    def _sections(
        self, top: int, last: int, figures: list[int], label_columns: list[int]
    ) -> Iterator[tuple[tuple[str, ...], list[int]]]:
        """The rows of origins, which begin anew under each subheading, as in a pivot table."""
        view, cells = self.view, self.view.cells
        sections: list[tuple[tuple[str, ...], list[int]]] = [((), [])]
        heading: tuple[str, ...] = ()
        for row in range(top + 1, min(last + 2, len(cells))):
            label, rows = cells[row, self.column], sections[-1][1]
            if (self.is_origin(row) and row <= last) or (
                is_prior(label) and view.count(row, figures)
            ):
                begins_anew = rows and rows[-1] < row - 1 and label in cells[rows, self.column]
                if begins_anew or not rows:
                    sections.append((heading, []))
                sections[-1][1].append(row)
                heading = ()
                continue
            is_summary = _is_summary(line_of(cells[row, [*label_columns, self.column]]))
            heading = (label,) if label and not is_summary else heading
            count = view.count(row, figures)
            # A row that goes on with the triangle's shape is an origin, and no total or remark.
            fits = rows and rows[-1] == row - 1 and count <= view.count(row - 1, figures)
            is_misspelt = re.search(r"\d\d", label) and not re.search(r"[^\W\d]{4}", label)
            if count and not is_summary and (is_misspelt or (fits and len(figures) > 1)):
                raise InputError(
                    f"{view.place(row, self.column)}: {label!r} is not an accident period, such as "
                    "2021, 2021H1, 2021Q3 or a date. Mend it, or remove the row."
                )
        return iter(sections[1:])

    def _refuse_stray_columns(
        self, top: int, aged: list[int], spare: list[int], rows: list[int]
    ) -> None:
        """A column that goes on with the triangle's shape is an age, and no total or remark."""
        view = self.view
        for at in spare if aged else ():
            head = view.cells[top, at]
            youngest = [row for row in rows if view.count(row, [at]) and not view.count(row, aged)]
            is_first = at + 1 == aged[0] and youngest
            is_later = at - 1 in aged and view.count(rows, at) <= view.count(rows, at - 1) < len(
                rows
            )
            is_known = (
                _is_summary(head) or words.role_of(head, self.source) or words.measure_in(head)
            )
            if (is_first or is_later) and not is_known:
                raise InputError(
                    f"{view.place(top, at)}: {head!r} is neither an age nor a valuation date, and "
                    "there are figures under it. Mend it, or remove the column."
                )


def _are_origins(view: View, first: int, column: int, position: Position) -> bool:
    texts = [text for text in view.cells[first : first + 24, column] if text]
    if position is number_of:
        numbers = list(takewhile(lambda number: number is not None, map(number_of, texts)))
        return len(set(numbers)) > 2 and is_regular(numbers, [1])
    marked = [
        text
        for text in takewhile(lambda t: month_of(t) is not None or not is_figure(t), texts)
        if month_of(text) is not None
    ]
    return is_regular(map(month_of, labels.period_texts(marked[:8])))


def _ascents(header: np.ndarray, aged: list[int], when: Position) -> list[list[int]]:
    """The columns of each triangle under a header, whose ages begin anew with the next."""
    positions = [when(header[at]) or 0 for at in aged]
    steps = np.sign(np.diff(positions))
    restarts = np.cumsum([0, *(steps == -next((step for step in steps if step), 1))])
    return [
        [at for _, at in own]
        for _, own in groupby(zip(restarts, aged, strict=False), lambda pair: pair[0])
    ]


def _is_summary(label: str) -> bool:
    return bool(
        re.search(_SUMMARY, label) or re.match(TOTALS, label) or words.other_thing_in(label)
    )
