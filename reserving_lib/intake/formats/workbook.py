"""Reads the sheets of an xlsx or xls workbook."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum
from xlsxwriter.utility import xl_cell_to_rowcol, xl_rowcol_to_cell

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.intake import limits
from reserving_lib.intake.formats.grid import Grid, cell_text
from reserving_lib.intake.formats.sheet import require_few_columns

_PLACE = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d+)""")
_ROW = re.compile(rb"""<(?:\w+:)?row\s[^>]*?\br=["'](\d+)""")
# An error, or a formula that was never worked out. The reader gives both as empty cells.
_FAILED = re.compile(
    rb'<c r="([A-Z]+\d+)"(?:[^>]*t="e"[^>]*>(?:<f.*?(?:</f>|/>))?<v>([^<]*)'
    rb'|(?![^>]*t="str")[^>/]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>)'
)
_FORMULA = re.compile(rb'<c r="([A-Z]+\d+)"[^>/]*><f[^<]*(?:</f>)?<v>([^<]+)')
_SCALING_FORMAT = re.compile(rb'formatCode="[^"]*[0#],+(?![0#?,])')
UNCALCULATED = "#UNCALCULATED!"
_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError)
_ZIP_DAMAGE = (EOFError, OSError, KeyError, RuntimeError, ValueError, OverflowError)


def read_workbook(name: str, path: Path, titles: str | tuple[str, ...] | None) -> list[Grid]:
    """The named sheets, or all."""
    with _opened(name, path) as workbook:
        chosen = [titles] if titles and isinstance(titles, str) else titles or workbook.sheet_names
        return [_read(name, path, workbook, title) for title in chosen]


@contextmanager
def _opened(name: str, path: Path) -> Iterator[CalamineWorkbook]:
    try:
        if zipfile.is_zipfile(path):
            _check_size(name, path)
        with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as workbook:
            if not workbook.sheet_names:
                raise CalamineError("it has no sheet")
            yield workbook
    except InputError:
        raise
    except BaseException as error:
        # The reader's own failures are no Exception, and their class cannot be imported.
        if not isinstance(error, _DAMAGE + _ZIP_DAMAGE) and "Panic" not in type(error).__name__:
            raise
        raise InputError(
            f"{name} is not a readable workbook ({error}). Save it again without a password; "
            "unpack a zip archive first."
        ) from None


def _read(name: str, path: Path, workbook: CalamineWorkbook, title: str) -> Grid:
    if title not in workbook.sheet_names:
        advice = hint(title, workbook.sheet_names)
        raise InputError(f"{name} has no sheet {title!r}, which `sheet` names. {advice}")
    failed = _scan(name, path, title) if zipfile.is_zipfile(path) else {}
    sheet = workbook.get_sheet_by_name(title)
    rows = [list(map(cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]
    for (row, column), error in failed.items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = error
    shown = {s.name for s in workbook.sheets_metadata if s.visible == SheetVisibleEnum.Visible}
    scaled = bool(_SCALING_FORMAT.search(_part(path, "xl/styles.xml")))
    merged = sheet.merged_cell_ranges or []
    return Grid(name, title, rows, merged, title not in shown, shows_scaled=scaled).padded()


def _part(path: Path, member: str) -> bytes:
    """One of the files inside an xlsx, if it has it."""
    if not zipfile.is_zipfile(path):
        return b""
    with zipfile.ZipFile(path) as archive:
        return archive.read(member) if member in archive.namelist() else b""


def _check_size(name: str, path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > limits.WORKBOOK_BYTES:
        raise InputError(
            f"{name} unpacks to {size / 2**30:.1f} GB; the limit for a workbook is "
            f"{limits.WORKBOOK_BYTES // 2**30} GB. Save it as CSV."
        )


def _scan(name: str, path: Path, title: str) -> dict[tuple[int, int], str]:
    """The cells of an xlsx sheet that hold errors. Refuses a sheet with a far cell, since the
    reader holds the whole rectangle up to it."""
    failed, letters, last_row, count = {}, {b"A"}, 1, 0
    results: dict[bytes, bytes] = {}
    for chunk in _chunks(path, title):
        # A cell with a format and no value takes no room.
        filled = re.sub(rb"<c [^>]*/>|<row [^>]*/>", b"", chunk)
        places = _PLACE.findall(filled)
        letters |= {column.upper() for column, _ in places}
        rows = [row for _, row in places] or _ROW.findall(filled)
        last_row, count = max([last_row, *map(int, rows)]), count + len(places or rows)
        if b't="e"' in chunk or b"<f" in chunk:
            for place, error in _FAILED.findall(chunk):
                failed[xl_cell_to_rowcol(place.decode())] = error.decode() or UNCALCULATED
            results.update(_FORMULA.findall(chunk))
    # A script stores 0 as each formula's result, and asks for them to be calculated on opening.
    if set(results.values()) == {b"0"} and b"fullCalcOnLoad" in _part(path, "xl/workbook.xml"):
        failed |= {xl_cell_to_rowcol(place.decode()): UNCALCULATED for place in results}
    far = max(letters, key=lambda column: (len(column), column))
    width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(far)))
    require_few_columns(name, width)
    if width * last_row > min(limits.SHEET_CELLS, max(limits.SPARSE_SHEET_CELLS, 100 * count)):
        raise InputError(
            f"{name}: the sheet {title!r} has {count:,} cells but reaches to "
            f"{xl_rowcol_to_cell(last_row - 1, width - 1)}, which is past the limit. Delete the "
            "far cells, save it as CSV, or name another `sheet`."
        )
    return failed


def _chunks(path: Path, title: str) -> Iterator[bytes]:
    """A sheet's XML, cut between rows."""
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        ids = {v for s in sheets if s.get("name") == title for k, v in s.items() if k[-3:] == "}id"}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        for target in (link.get("Target", "") for link in links if link.get("Id") in ids):
            with archive.open(target[1:] if target[:1] == "/" else f"xl/{target}") as stream:
                rest = b""
                while chunk := stream.read(2**22):
                    whole, end, rest = (rest + chunk).rpartition(b"row>")
                    yield whole + end
                yield rest
