"""Reads the tables of an HTML file, which many systems export under the name .xls."""

import re
from html.parser import HTMLParser
from pathlib import Path

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Files
from reserving_lib.intake import limits
from reserving_lib.intake.formats.encoding import as_utf8, require_legible
from reserving_lib.intake.formats.grid import Grid
from reserving_lib.intake.formats.sheet import require_few_columns


def is_markup(path: Path) -> bool:
    with path.open("rb") as stream:
        head = stream.read(4096).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    tags = rb"(?i)<(!doctype|!--|\?xml|html|head|body|meta|style|table|div|h\d)|mime-version:"
    return bool(re.match(tags, head))


def read_html(name: str, path: Path, source: Files, scratch: Path) -> list[Grid]:
    if path.stat().st_size > limits.WORKBOOK_BYTES:
        raise InputError(
            f"{name} is HTML of over {limits.WORKBOOK_BYTES >> 30} GB. Save it as CSV."
        )
    with path.open("rb") as stream:
        declared = re.search(rb"(?i)charset=[\"']?(windows-\d+|iso-8859-\d+)", stream.read(4096))
    stated = source.encoding or (declared[1].decode() if declared else None)
    path, encoding = as_utf8(name, path, stated, scratch)
    text, parser = path.read_text("utf-8"), _Tables(name)
    if not re.match(r"(?i)\W*mime-version|(?s:.{0,2000})<workbook", text):
        parser.feed(text)
    pages = [page for page in parser.pages if page.rows]
    if not pages or parser.open:
        what = "is cut short inside a table" if pages else "has no table that can be read"
        raise InputError(f"{name} is HTML or XML, and {what}. Save it as xlsx or CSV.")
    for page in pages:
        parser.count(max(map(len, page.rows)) * len(page.rows))
        if encoding == "cp1252" and not stated:
            require_legible(name, {cell for row in page.rows for cell in row})
    return [page.padded() for page in pages]


class _Tables(HTMLParser):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.name, self.cells = name, 0
        self.pages: list[Grid] = []
        self.open: list[tuple[Grid, dict[int, int]]] = []  # and by column, the last row spanned
        self.cell: tuple[list[str], int] | None = None  # its row and position
        self.lines, self.is_shown = [""], True  # the text outside the cells

    def count(self, cells: int) -> None:
        self.cells += cells
        if self.cells > limits.SHEET_CELLS:
            raise InputError(f"{self.name} has over {limits.SHEET_CELLS:,} cells. Save it as CSV.")

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "br":
            self.handle_data(" ")
        self.is_shown = tag not in ("style", "script", "title")
        if re.fullmatch(r"p|div|br|caption|h\d", tag):
            self.lines.append("")
        if tag not in ("table", "tr", "td", "th"):
            return
        self.cell = None
        if tag == "table":
            self.pages.append(Grid(self.name, f"table {len(self.pages) + 1}", []))
            self.open.append((self.pages[-1], {}))
            if len(self.pages) > 1:
                self.pages[-1].above = (*self.pages[-2].caption, *self.pages[0].caption)
        elif self.open:
            page, spanned = self.open[-1]
            if not page.rows:
                lines = (" ".join(line.split()) for line in self.lines[: -limits.TITLE_ROWS : -1])
                page.caption, self.lines = tuple(filter(None, lines)), [""]
            if tag == "tr" or not page.rows:
                page.rows.append([])
            if tag != "tr":
                self._begin_cell(page, spanned, dict(attrs))

    def _begin_cell(
        self, page: Grid, spanned: dict[int, int], attrs: dict[str, str | None]
    ) -> None:
        row, at = page.rows[-1], len(page.rows) - 1
        while spanned.get(len(row), -1) >= at:
            row.append("")
        high, wide = (
            int(span) if re.fullmatch(r"[1-9]\d{0,5}", span := attrs.get(key) or "") else 1
            for key in ("rowspan", "colspan")
        )
        left = len(row)
        require_few_columns(self.name, left + wide)
        self.count(wide)
        if high > 1:
            page.merged.append(((at, left), (at + high - 1, left + wide - 1)))
            spanned |= dict.fromkeys(range(left, left + wide), at + high - 1)
        row += [""] * wide
        self.cell = (row, left)

    def handle_endtag(self, tag: str) -> None:
        self.is_shown = True
        if tag in ("table", "tr", "td", "th"):
            self.cell = None
        if tag == "table" and self.open:
            self.open.pop()

    def handle_data(self, data: str) -> None:
        if self.cell:
            row, at = self.cell
            row[at] += re.sub(r"[\r\n\t ]+", " ", data)
        elif self.is_shown:
            self.lines[-1] = (self.lines[-1] + data)[:1000]
