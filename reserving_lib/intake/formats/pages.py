"""Picks, among a workbook's sheets or a web page's tables, those that hold what is sought."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from reserving_lib.domain.arrays import Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Source
from reserving_lib.intake import limits
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.formats.grid import Grid
from reserving_lib.intake.formats.sheet import (
    Header,
    Sheet,
    Sought,
    find_header,
    require_few_titles,
    require_short_fields,
)
from reserving_lib.intake.headers import listed, normalise
from reserving_lib.intake.values.words import label


def choose_pages(name: str, pages: list[Grid], source: Source, sought: Sought) -> list[Sheet]:
    headed = [(page, find_header(page.rows[: limits.TITLE_ROWS + 1], sought)) for page in pages]
    chosen = headed if source.sheet or len(pages) == 1 else _fitting(name, headed, sought)
    sheets = []
    for page, header in chosen:
        require_few_titles(name, page.rows[: 4 * limits.TITLE_ROWS], header, sought)
        if not header.merit[1]:
            raise InputError(f"{name} has no known header in the sheet {page.sheet!r}.")
        several = len(chosen) > 1 or bool(source.sheet and not isinstance(source.sheet, str))
        sheets.append(_sheet(f"{name}, sheet {page.sheet!r}" if several else name, page, header))
    if len(pages) > 1 and not source.sheet:
        titles = listed([page.sheet for page, _ in chosen])
        sheets[0].notes.append(
            f"{name}: of {len(pages)} sheets, read {titles}; `sheet` sets others."
        )
    return sheets


def _fitting(
    name: str, headed: list[tuple[Grid, Header]], sought: Sought
) -> list[tuple[Grid, Header]]:
    titles = [page.sheet for page, _ in headed]
    shown = [(page, header) for page, header in headed if not page.hidden] or headed
    best = max(sought.fit(header.cells) for _, header in shown)
    if not best:
        page, header = max(shown, key=lambda pair: pair[1].merit[0])
        if header.merit[0]:
            return [(page, header)]
        raise InputError(
            f"{name} has no known header. Its sheets are {', '.join(titles)}: set `sheet`."
        )
    fitting = [(page, header) for page, header in shown if sought.fit(header.cells) == best]
    # A sheet that only repeats rows of the first, such as its open claims, adds nothing.
    (first, top), *others = fitting
    seen = set(map(tuple, first.rows[top.row + 1 :])) if others else set()
    fitting[1:] = [
        (page, header)
        for page, header in others
        if any(tuple(row) not in seen for row in page.rows[header.row + 1 :] if any(row))
    ]
    if len({frozenset(map(normalise, header.cells)) - {""} for _, header in fitting}) > 1:
        titles = [page.sheet for page, _ in fitting]
        raise Doubt(
            f"{name}: the sheets {listed(titles)} could all be meant, but their columns differ. "
            f'Name those to read, as in sheet = ["{titles[0]}"].',
            Answer(("sheet",), titles[:1]),
        )
    return fitting


def _sheet(name: str, page: Grid, header: Header) -> Sheet:
    rows, width = page.rows, len(header.cells)
    for (top, left), (bottom, _) in page.merged:
        # A merged label holds for each of its rows, but a merged amount counts once.
        if header.row < top < len(rows) and left < width and not label(header.cells[left]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]

    def batches(_: list[int]) -> Iterator[tuple[Ints, pa.Table]]:
        body = rows[header.row + 1 :]
        numbers = np.arange(len(body)) + header.row + 2
        columns = {str(at): pa.array([row[at] for row in body], pa.string()) for at in range(width)}
        for column in columns.values():
            require_short_fields(name, column, numbers)
        yield numbers, pa.table(columns)

    return Sheet(name, header.cells, batches, titles=header.titles, title=page.sheet)
