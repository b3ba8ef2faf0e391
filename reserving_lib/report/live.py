"""What the sheets with formulas share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from xlsxwriter.utility import quote_sheetname, xl_range, xl_rowcol_to_cell

from reserving_lib.domain.arrays import Floats


def live_formats(workbook: Any) -> dict[str, Any]:
    codes = {"amount": "#,##0", "factor": "0.00000", "weight": "0", "share": "0.00%"}
    formats = {name: workbook.add_format({"num_format": code}) for name, code in codes.items()}
    formats |= {
        f"{name} input": workbook.add_format({"num_format": code, "font_color": "#1f5f99"})
        for name, code in codes.items()
    }
    return formats | {"title": workbook.add_format({"bold": True, "text_wrap": True})}


@dataclass(frozen=True, eq=False)
class Link:
    """Where a chain ladder's latest amounts and ultimates stand, for another sheet to read."""

    sheet: str
    top: int
    model: str
    latest: Floats
    ultimates: Floats

    def latest_cell(self, origin: int) -> str:
        return f"{quote_sheetname(self.sheet)}!{xl_rowcol_to_cell(self.top + origin, 1)}"

    def ultimate_cell(self, origin: int) -> str:
        return f"{quote_sheetname(self.sheet)}!{xl_rowcol_to_cell(self.top + origin, 4)}"


@dataclass
class Grid:
    """Writes tables down a sheet, each with `labels` for its rows. `row` is the next free one."""

    sheet: Any
    formats: dict[str, Any]
    labels: Sequence[str]
    row: int

    def begin(self, title: str, headers: Sequence[str]) -> int:
        """Writes a table's frame, and returns the row of its first label."""
        for at, text in enumerate([title, *headers]):
            self.title(self.row, at, text)
        top = self.row + 1
        for row, label in enumerate(self.labels, top):
            self.sheet.write_string(row, 0, label)
        self.row = top + len(self.labels) + 1
        return top

    def title(self, row: int, column: int, text: str) -> None:
        self.sheet.write_string(row, column, text, self.formats["title"])

    def number(self, row: int, column: int, value: float, style: str) -> None:
        self.sheet.write_number(row, column, value, self.formats[f"{style} input"])

    def formula(
        self, row: int, column: int, formula: str, value: float, style: str = "factor"
    ) -> None:
        """With our own result, for a reader that does not calculate."""
        self.sheet.write_formula(
            row, column, f"={formula}", self.formats[style], "" if np.isnan(value) else value
        )

    def totals(self, top: int, columns: Mapping[int, Any]) -> None:
        for column, values in columns.items():
            row = top + len(values)
            self.title(row, 0, "Total")
            cells = xl_range(top, column, row - 1, column)
            self.formula(row, column, f"SUM({cells})", float(np.sum(values)), "amount")
