"""Reads a sheet of an xlsx or xls workbook."""

import re
import zipfile
from collections.abc import Callable, Iterator
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from reserving_lib.domain.arrays import Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.domain.settings import Source
from reserving_lib.intake import limits
from reserving_lib.intake.sheet import HeaderScore, Sheet, find_header, require_few_columns


def read_sheets(
    name: str, path: Path, choose: Callable[[list[str]], list[str]]
) -> tuple[list[str], dict[str, list[list[Any]]]]:
    """The titles of all sheets, and the cells of those that `choose` picks from them."""
    try:
        if zipfile.is_zipfile(path):
            _check_size(name, path)
        with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as workbook:
            titles = workbook.sheet_names
            chosen = choose(titles)
            for title in set(chosen) - set(titles):
                raise InputError(f"{name} has no sheet {title!r}. {hint(title, titles)}")
            sheets = {title: workbook.get_sheet_by_name(title) for title in chosen}
            return titles, {
                t: sheet.to_python(skip_empty_area=False) for t, sheet in sheets.items()
            }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} is not a readable workbook ({error}). Save it again without a password; "
            "unpack a zip archive first."
        ) from None


def open_workbook(name: str, path: Path, source: Source, score: HeaderScore) -> Sheet:
    titles, sheets = read_sheets(name, path, lambda titles: [source.sheet or titles[0]])
    ((title, cells),) = sheets.items()
    head = [[cell_text(cell) for cell in row] for row in islice(cells, limits.TITLE_ROWS + 1)]
    at, merit = find_header(head, score)
    others = f" Its sheets are {', '.join(titles)}: set `sheet`." if len(titles) > 1 else ""
    if not merit[1] or (others and not merit[0]):
        raise InputError(f"{name} has no known header in the sheet {title!r}.{others}")

    def batches(_: list[int]) -> Iterator[tuple[Ints, pa.Table]]:
        body = cells[at + 1 :]
        columns = {
            str(position): pa.array([cell_text(row[position]) for row in body], pa.string())
            for position in range(len(head[at]))
        }
        yield np.arange(len(body)) + at + 2, pa.table(columns)

    notes = [f"{name}: read only the sheet {title!r} of {len(titles)}."] if others else []
    return Sheet(name, head[at], batches, notes=notes)


def cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        # An exponent marks a true number, whose point cannot be a thousands separator.
        return repr(cell) if "e" in repr(cell) else f"{cell!r}e0"
    return cell.isoformat()[:10] if isinstance(cell, date) else str(cell)


def _check_size(name: str, path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{name} unpacks to {size / 2**30:.1f} GB; the limit for a workbook is "
                f"{limits.WORKBOOK_BYTES // 2**30} GB. Save it as CSV."
            )
        # The reader holds a sheet as a full rectangle, so one far cell would exhaust memory.
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                with archive.open(member) as stream:
                    while chunk := stream.read(2**22):
                        far = max(re.findall(rb'<c r="([A-Z]{3})\d', chunk), default=b"")
                        number = sum((c - 64) * 26**k for k, c in enumerate(reversed(far)))
                        require_few_columns(name, number)
