"""Writes the report's figures to Excel, as real numbers and dates. Text is never a formula."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.worksheet import Worksheet

from reserving_lib.booking.options import NAME
from reserving_lib.domain.flows import LABELS
from reserving_lib.domain.notices import worded
from reserving_lib.domain.queries import sql
from reserving_lib.domain.snapshot import ALL
from reserving_lib.report import accounts, basis, booking, claim_level, extract
from reserving_lib.report.content import Content
from reserving_lib.report.exhibits import exhibits
from reserving_lib.report.exhibits.book import Book, Exhibit
from reserving_lib.report.live import live_formats
from reserving_lib.report.live_bridge import fill_bridge
from reserving_lib.report.live_ladder import add_live_ladders
from reserving_lib.report.titles import FACTOR, RATIOS, SHARES

_MOST_ROWS = 100_000  # of one table
_MOST_EXHIBITED_CELLS = 200_000  # of the triangles of the segments that get exhibits
_MOST_ULTIMATES = 30_000  # rows, for those of every model
_MOST_LISTED = 10_000  # of the extract's changed rows
_IBNR = (
    "IBNR is the ultimate less incurred. Pure IBNR is the reserve for unreported claims, which the "
    "sheets of raw results call ibnr."
)
_STYLES = {"share": "share", "factor": "fine"}
_TRIANGLES = {
    "reported_count": "Count triangles",
    "paid": "Paid triangles",
    "incurred": "Incurred triangles",
    "closed_count": "Closed triangles",
}


class _Sheet(Worksheet):
    origins = "accident"

    def write_string(self, row: int, column: int, text: str, style: Any = None) -> Any:
        return super().write_string(row, column, worded(text, self.origins), style)


class _Workbook(xlsxwriter.Workbook):
    origins = "accident"

    def add_worksheet(self, name: str) -> Any:
        sheet = super().add_worksheet(worded(name, self.origins), _Sheet)
        sheet.origins = self.origins
        return sheet


class _Sheets:
    def __init__(self, book: Any) -> None:
        self._book = book
        self._title = book.add_format({"bold": True, "font_size": 12})
        self._header = book.add_format({"bold": True, "bottom": 1, "text_wrap": True})
        codes = {"date": "yyyy-mm-dd", "share": "0.0%", "fine": FACTOR, "whole": "#,##0"}
        self._formats = {
            name: book.add_format({"num_format": code}) for name, code in codes.items()
        }
        self._marked = {
            name: book.add_format({"num_format": code, "bg_color": "#fde3c4"})
            for name, code in codes.items()
        }

    def add(self, name: str, tables: dict[str, pd.DataFrame]) -> None:
        """Tables one below the other, each under its title. Empty ones are left out."""
        tables = {title: table for title, table in tables.items() if len(table)}
        if not tables:
            return
        sheet, row = self._book.add_worksheet(name), 0
        sheet.set_column(0, 0, 34 if name in ("Summary", "Sources") else 20)
        sheet.set_column(1, max(len(table.columns) for table in tables.values()), 15)
        for title, table in tables.items():
            if len(table) > _MOST_ROWS:
                title = f"The first {_MOST_ROWS:,} of {len(table):,} rows. {title}"
            if title:
                sheet.write_string(row, 0, title, self._title)
                row += 1
            for at, (column, values) in enumerate(table.iloc[:_MOST_ROWS].items()):
                header = sheet.write_string if isinstance(column, str) else sheet.write_number
                header(row, at, column, self._header)
                self._column(sheet, row + 1, at, values)
            if len(tables) == 1:
                sheet.freeze_panes(row + 1, 0)
            row += min(len(table), _MOST_ROWS) + 2

    def add_exhibits(self, name: str, by_scope: dict[str, list[Exhibit]]) -> None:
        """Every segment's exhibits one below the other, whole, with their marks."""
        sheet, row = self._book.add_worksheet(name), 0
        sheet.set_column(0, 0, 20)
        sheet.set_column(1, 200, 13)
        for scope, exhibit in ((scope, each) for scope, own in by_scope.items() for each in own):
            values, where = exhibit.table.to_numpy(float), "" if scope == ALL else f": {scope}"
            sheet.write_string(row, 0, exhibit.title + where, self._title)
            for at, header in enumerate([exhibit.table.index.name, *exhibit.table.columns]):
                sheet.write_string(row + 1, at, str(header), self._header)
            for at, label in enumerate(exhibit.table.index, row + 2):
                sheet.write_string(at, 0, label)
            styles = [_STYLES.get(exhibit.style_of(name), "whole") for name in exhibit.table]
            for line, at in zip(*np.nonzero(np.isfinite(values)), strict=True):
                marked = exhibit.marked is not None and exhibit.marked[line, at]
                style = (self._marked if marked else self._formats)[styles[at]]
                sheet.write_number(row + 2 + line, at + 1, values[line, at], style)
            row += len(values) + 2
            sheet.write_string(row, 0, exhibit.note)
            row += 2

    def add_triangles(self, name: str, by_segment: dict[str, pd.DataFrame]) -> None:
        if not by_segment:
            return
        sheet, row = self._book.add_worksheet(name), 0
        sheet.set_column(0, 0, 20)
        sheet.set_column(1, max(len(square.columns) for square in by_segment.values()), 15)
        if len(by_segment) == 1:
            sheet.freeze_panes(2, 0)
        for segment, square in by_segment.items():
            values = square.to_numpy()
            is_whole = (np.abs(values) >= 50).any() or not (values % 1 > 0).any()
            style = self._formats["whole" if is_whole else "fine"]
            sheet.write_string(row, 0, f"Cumulative, {segment}", self._title)
            sheet.write_string(row + 1, 0, "Accident period", self._header)
            sheet.write_row(row + 1, 1, square.columns, self._header)
            for at, (day, line) in enumerate(
                zip(square.index, values.tolist(), strict=True), row + 2
            ):
                sheet.write_datetime(at, 0, day, self._formats["date"])
                for column, value in enumerate(line, 1):
                    if not math.isnan(value):
                        sheet.write_number(at, column, value, style)
            row += len(values) + 3

    def add_formulas(self, book: Book) -> None:
        """The bridge, where the date has one, and the chain ladders that it reads."""
        formats = live_formats(self._book)
        sheet = self._book.add_worksheet("Bridge") if len(book.table("reserve_bridge")) else None
        links = add_live_ladders(self._book, formats, book)
        if sheet is not None:
            fill_bridge(sheet, formats, book, links)

    def _column(self, sheet: Any, top: int, at: int, values: pd.Series) -> None:
        style = None
        if values.dtype.kind == "M":
            write, style = sheet.write_datetime, self._formats["date"]
        elif values.dtype.kind in "fiu":
            title = str(values.name)
            fine = title.startswith(RATIOS) or (
                values.dtype.kind == "f" and values.abs().max() < 50
            )
            kind = "share" if title.startswith(SHARES) else "fine" if fine else "whole"
            write, style = sheet.write_number, self._formats[kind]
        else:
            write, values = sheet.write_string, values.astype("string")
        items = values.tolist()
        for offset in np.flatnonzero(values.notna()).tolist():
            write(top + offset, at, items[offset], style)


def write_workbook(content: Content, path: Path) -> None:
    try:
        with _Workbook(path, {"nan_inf_to_errors": True}) as book:
            book.origins = content.facts.origins
            (_fill_segment if content.segment else _fill)(_Sheets(book), content)
    except FileCreateError as error:
        raise OSError(str(error)) from None


def _fill_segment(sheets: _Sheets, content: Content) -> None:
    assert content.forecast is not None

    def own(table: pd.DataFrame) -> pd.DataFrame:
        return table[table["Segment" if "Segment" in table else "segment"] == content.segment]

    summary = {
        "": pd.DataFrame({"Evaluation date": [pd.Timestamp(content.day)]}),
        content.booked_as: own(content.by_segment()),
        "By accident year": own(content.by_year),
    }
    sheets.add("Summary", summary)
    sheets.add("Basis", {"": own(content.at_date("assumptions"))})
    sheets.add_exhibits("Review", exhibits(content))
    sheets.add_formulas(Book(content, content.forecast))
    sheets.add("Diagnostics", {"": own(content.diagnostics())})
    sheets.add("Ultimates", {"": own(content.at_date("ultimates"))})
    sheets.add("Cash flows", {"": own(content.at_date("cash_flows", NAME))})
    _add_triangles(sheets, content)
    for name, tables in claim_level.sheets(content).items():
        sheets.add(name, tables)


def _add_triangles(sheets: _Sheets, content: Content) -> None:
    for measure, name in _TRIANGLES.items():
        squares = {
            segment: square
            for (of, segment), square in content.triangles.items()
            if of == measure and content.segment in (None, segment)
        }
        sheets.add_triangles(name, squares)


def _fill(sheets: _Sheets, content: Content) -> None:
    notes = [_IBNR, *content.decisions(), *content.caveats(), *content.warnings()]
    summary = {"": pd.DataFrame({"Evaluation date": [pd.Timestamp(content.day)]})}
    if content.forecast:
        summary |= {content.booked_as: content.by_segment(), "Movement": content.movement()}
        summary |= basis.totals(content) | {"Parts of the reserve": basis.parts(content)}
        summary |= {"From the methods to the reserve": content.bridge()}
        summary |= {"Cross-checks": content.query("summary/cross_checks")}
        summary |= {
            "Selections": booking.selections(content),
            "Gross, ceded and net": booking.net_reserves(content),
        }
        summary |= {"Sensitivities": booking.sensitivities(content)} if content.in_money else {}
        summary |= {"Discounted": content.provisions()} if content.in_money else {}
    sheets.add("Summary", summary | {"Notes and warnings": pd.DataFrame({"Note": notes})})
    if content.forecast:
        sheets.add("Accident years", {"": content.by_year})
        since = "Changed since the evaluation date before"
        sheets.add("Basis", {"In force": basis.in_force(content), since: basis.changed(content)})
        book = Book(content, content.forecast)
        most = _MOST_EXHIBITED_CELLS // book.valuations.size + 1
        has_all = len(book.scopes[:most]) == len(content.forecast.segments_and_total)
        sheets.add_exhibits(
            "Review" + ", largest segments" * (not has_all), exhibits(content, most)
        )
        sheets.add_formulas(book)
        sheets.add("Models", {LABELS[m]: content.models(m) for m in content.measures})
        ahead = f"the next {content.backtest_periods} periods"
        scored = {f"{LABELS[m]}, {ahead}": content.backtests(m) for m in content.measures}
        scored |= {
            f"{LABELS[m]}, model against model": content.challenges(m) for m in content.measures
        }
        sheets.add("Backtests", scored)
    sheets.add("Diagnostics", {"": content.diagnostics()})
    sheets.add("Comparison", {"": content.at_date("comparison", NAME)})
    sheets.add("Reserves", {"": content.reserves})
    ultimates, title = content.at_date("ultimates"), ""
    if len(ultimates) > _MOST_ULTIMATES:
        ultimates = ultimates[ultimates["model"] == NAME]
        title = "The recommended ones. For every model's: reserving show ultimates --format csv"
    sheets.add("Ultimates", {title: ultimates})
    sheets.add("Uncertainty", {"": content.at_date("uncertainty")})
    sheets.add("Movement", {"": content.at_date("movement", NAME)})
    sheets.add("Actual vs expected", {"": content.at_date("actual_vs_expected", NAME)})
    sheets.add("Claims that moved", {"": content.at_date("claim_movements")})
    sheets.add("Cash flows", {"": content.at_date("cash_flows", NAME)})
    sheets.add("Accounts", accounts.tables(content))
    for name in ("liabilities", "roll_forward", "disclosures", "ledger") * accounts.is_wanted(
        content
    ):
        sheets.add(name.replace("_", "-").capitalize(), {"": content.at_date(name)})
    _add_triangles(sheets, content)
    sheets.add("Feature effects", {"": content.at_date("feature_effects", ordered=False)})
    sheets.add("Calendar effects", {"": content.at_date("calendar_effects", ordered=False)})
    sheets.add("Large claims", {"": basis.large_claims(content)})
    model, largest = content.largest_claims()
    sheets.add("Largest claims", {f"From {model}": largest})
    for name, tables in claim_level.sheets(content).items():
        sheets.add(name, tables)
    sheets.add("Reconciliation", {"": content.results.table("reconciliation")})
    sheets.add("Paid to date", {"": content.results.table("paid_to_date")})
    changed = {
        "Against the last extract": extract.changes(content.results),
        "Reserves restated": content.results.table("restatements"),
        f"The rows that changed: up to {_MOST_LISTED:,}, the largest first": content.results.sql(
            sql("report/changed_rows"), [_MOST_LISTED]
        ),
    }
    sheets.add("Extract changes", changed)
    sheets.add("Rejects", {"": content.results.table("rejects")})
    sources = {
        "Rows": content.results.table("row_counts"),
        "Rows left out": content.results.sql(sql("report/left_out")),
        "Input files": content.sources(),
        "Fits": content.fit_list(),
        "Log: names are as given, not authenticated": content.log(),
        "Settings": pd.DataFrame({"reserving.toml": content.settings_text().splitlines()}),
    }
    sheets.add("Sources", sources)
