"""The screen that leads from a cell or a difference to single claims."""

from datetime import date
from typing import Any

import pandas as pd
from nicegui import ui

from dagster_project.workbench import widgets
from dagster_project.workbench.screen import Screen, Show
from dagster_project.workbench.widgets import Place
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.report.exhibits.book import Book
from reserving_lib.report.exhibits.ratios import LADDERS
from reserving_lib.report.page import cell
from reserving_lib.workbench import claims
from reserving_lib.workbench.desk import Desk
from reserving_lib.workbench.development import Development, triangles_of
from reserving_lib.workbench.shown import Shown

_DIFFERENCES = "differences"


class Claims(Screen):
    """It is `asked` for a `cell`, as (source, row, column), and for a `claim`."""

    title = "Claims"

    def build(self) -> None:
        tab, self._segment = self.tab, ""
        with ui.element().classes("controls"):
            self.source = ui.toggle({}, on_change=tab.by_user(lambda _: tab.go(cell=None)))
            self.source.props("no-caps dense unelevated").classes("toggle")
            self.find = ui.input("Claim number").props(widgets.FIELD)
            self.find.on("keydown.enter", lambda: tab.go(claim=self.find.value))
        self.heading = widgets.heading()
        self.cells = widgets.Cells("Cells to look into", self._cell)
        self.cells.table.classes("short")
        self.note, self.behind = ui.label().classes("quiet hint"), widgets.heading()
        self.listing = widgets.Listing(self._claim, "claims")
        with ui.element().classes("claim") as self.card:
            self.claim, self.about = widgets.heading(), ui.label()
            self.history = widgets.markup()

    def _cell(self, _: str, place: Place, __: str) -> Any:
        return self.tab.go(cell=(self.source.value, *place), claim=None)

    def _claim(self, row: dict[str, Any]) -> Any:
        return self.tab.go(claim=row["row"]) if row.get("row", -1) >= 0 else None

    def load(self, desk: Desk) -> Show:
        segment, booked = self.tab.segment, desk.booked
        book, asked = Shown.booked(booked.content, segment).book, self.asked
        found = claims.differences(book)
        sources = {_DIFFERENCES: "Actual against expected"} if found else {}
        sources |= {name: LADDERS[name][0] for name in triangles_of(book)}
        source, row, column = asked.get("cell") or (self.source.value, -1, 0)
        source = source if source in sources else next(iter(sources))
        is_difference = found is not None and source == _DIFFERENCES
        exhibit = (
            found[0] if found and is_difference else Development(desk, book, source).amounts(True)
        )
        is_known = 0 <= row < len(exhibit.table) and column < exhibit.table.shape[1]
        table = widgets.exhibit_html(exhibit, {(row, column): "typed"} if is_known else {})
        has_claims = booked.content.facts.layout != "triangles"
        snapshot = booked.previews.snapshot(booked.day) if has_claims else None
        title, listed = "", pd.DataFrame()
        if snapshot and is_known and pd.notna(exhibit.table.iloc[row, column]):
            dates = (
                (found[1], booked.day) if found and is_difference else _period(book, row, column)
            )
            origin = row if row < len(book.origin_labels) else None
            listed = claims.moved(snapshot, segment, origin, *dates, is_difference)
            which = "all earlier accidents" if origin is None else exhibit.table.index[row]
            title = f"What moved after {dates[0]} and up to {dates[1]}, on {which}"
            title += ": nothing" * listed.empty
        total = {"Claim": "Total", **listed.select_dtypes("number").sum(), "row": -1}
        claim = _history(snapshot, asked.get("claim")) if snapshot else None
        note = "Click a cell to see the claims behind it, and a claim to see its history."
        note = note if has_claims else "Triangles show no single claims. A claims extract would."

        def show() -> None:
            self.source.set_options(sources, value=source)
            self.heading.text, self.cells.table.content = exhibit.title, self.tab.worded(table)
            self.note.text, self.behind.text = f"{exhibit.note} {note}", self.tab.worded(title)
            self.find.visible, self.listing.grid.visible = has_claims, not listed.empty
            self.listing.show(listed, total)
            self.card.visible = claim is not None
            was = self.claim.text
            self.claim.text, self.about.text, self.history.content = claim or ("", "", "")
            if claim and self.claim.text != was:
                ui.run_javascript(f"bringIntoView({self.card.id})")

        return show


def _period(book: Book, row: int, column: int) -> tuple[date, date]:
    end = date.fromisoformat(str(book.valuations[row, column]))
    return book.forecast.periods.end_of(end, -1), end


def _history(snapshot: Snapshot, claim: int | str | None) -> tuple[str, str, str] | None:
    """By its row, or by the number that was typed."""
    if claim is None or claim == "":
        return None
    if (row := claims.find(snapshot, claim) if isinstance(claim, str) else claim) is None:
        return f"No claim {claim} was reported by {snapshot.evaluation_date}", "", ""
    about, history = claims.history(snapshot, row)
    title = f"Claim {about.pop('Claim')}"
    facts = " · ".join(f"{name}: {cell(value)}" for name, value in about.items())
    return (
        title,
        facts + " · Nothing is paid or reserved." * history.empty,
        widgets.table_html(history),
    )
