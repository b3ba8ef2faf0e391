"""The parts that the screens are made of. Only the report's templates and charts give markup."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from nicegui import ui

from reserving_lib.report.exhibits.book import Exhibit
from reserving_lib.report.exhibits.layout import whole
from reserving_lib.report.page import cell, signed, template

Place = tuple[int, int]  # a cell's row and column in its exhibit
FIELD = "dense outlined stack-label"
_CHANGES = ("Draft", "Since", "Prior")  # how the titles of a list's signed columns begin


def _macro(name: str, *arguments: Any) -> str:
    return str(getattr(template("tables.html").module, name)(*arguments))


def exhibit_html(exhibit: Exhibit, kinds: Mapping[Place, str] | None = None) -> str:
    """`kinds` are further classes of some cells."""
    block = whole(exhibit)
    rows = [replace(row, cells=list(row.cells)) for row in block.rows]
    for (row, column), kind in (kinds or {}).items():
        text, own = rows[row].cells[column]
        rows[row].cells[column] = text, f"{own} {kind}"
    return _macro("exhibit_block", replace(block, rows=rows))


def titled(exhibit: Exhibit) -> str:
    return _macro("titled", exhibit, whole(exhibit))


def table_html(frame: pd.DataFrame, kind: str = "dense wrap") -> str:
    return _macro("table", frame, kind) if len(frame) else ""


def markup(kind: str = "") -> ui.html:
    return ui.html(sanitize=False).classes(kind)


def heading(text: str = "") -> ui.label:
    return ui.label(text).classes("heading").props("role=heading aria-level=2")


def fault() -> ui.label:
    """Empty until something beside it cannot work."""
    return ui.label().classes("fault-note").props("role=alert")


def button(text: str, action: Callable[..., Any], is_main: bool = False) -> ui.button:
    """A main one waits for its work, so that a double click is one."""

    async def once() -> None:
        if "loading" not in made.props:
            made.props("loading")
            try:
                await action()
            finally:
                made.props(remove="loading")

    made = ui.button(text, on_click=once if is_main else action).classes("action")
    return made.props(f"no-caps dense {'unelevated' if is_main else 'outline'}")


class Cells:
    """An exhibit whose cells answer to a click or the keyboard: see assets/cells.js."""

    def __init__(self, name: str, handler: Callable[[str, Place, str], Any]) -> None:
        with ui.element().classes("cells-frame"):
            self.table = markup("cells").props("tabindex=0 role=grid")
            self.fault = fault().classes("beside-cell")
        self.table.props["aria-label"] = name
        self.table.on(
            "cell",
            lambda e: handler(e.args["action"], (e.args["row"], e.args["column"]), e.args["text"]),
            js_handler="event => emit(event.detail)",
        )


class Listing:
    """A long table that sorts and filters. A click or Enter chooses a row."""

    def __init__(self, chosen: Callable[[dict[str, Any]], Any], kind: str) -> None:
        options = {"columnDefs": [], "rowData": [], "suppressFieldDotNotation": True}
        options |= {"defaultColDef": {"flex": 1, "minWidth": 96, "filter": False}}
        self.grid, self._shown = ui.aggrid(options).classes(f"listing {kind}"), pd.DataFrame()
        self.grid.on("cellClicked", lambda event: chosen(event.args["data"]), ["data", "rowPinned"])
        self.grid.options[":onCellKeyDown"] = (
            "p => p.event.key === 'Enter' && "
            f"getElement({self.grid.id}).$emit('cellClicked', {{data: p.data}})"
        )

    def show(self, frame: pd.DataFrame, total: Mapping[str, Any]) -> None:
        """A column `row` is not shown. The `total` stays in view."""
        if frame.equals(self._shown):
            return
        self._shown, columns = frame, list[dict[str, Any]]()
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
        rows.append(dict(total))
        for name in frame.columns.drop("row", errors="ignore"):
            columns.append({"field": name, "headerName": name})
            if pd.api.types.is_numeric_dtype(frame[name]):
                text = signed if name.startswith(_CHANGES) else cell
                for row in rows:
                    row[f"{name} text"] = "" if row.get(name) is None else text(row[name])
                shown = "p => p.data[p.colDef.field + ' text']"
                columns[-1] |= {"type": "rightAligned", ":valueFormatter": shown}
            else:
                columns[-1] |= {"flex": 1.5, "tooltipField": name, "cellDataType": "text"}
        pinned = [rows.pop()] * (len(frame) > 1)
        self.grid.options.update(columnDefs=columns, rowData=rows, pinnedBottomRowData=pinned)
        self.grid.style(f"--rows: {len(rows) + len(pinned)}").update()

    def keep(self, text: str) -> None:
        self.grid.run_grid_method("setGridOption", "quickFilterText", text or "")
