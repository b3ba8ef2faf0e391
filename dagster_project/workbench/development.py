"""The screen with a segment's link ratios."""

from typing import Any

import numpy as np
from nicegui import ui

from dagster_project.workbench import widgets
from dagster_project.workbench.screen import Screen, Show
from dagster_project.workbench.widgets import FIELD, Place
from reserving_lib.domain.errors import InputError
from reserving_lib.report.exhibits.ratios import LADDERS, SELECTED
from reserving_lib.workbench.choices import AVERAGES, TAILS, Choices
from reserving_lib.workbench.desk import Desk
from reserving_lib.workbench.development import Development as Sheet
from reserving_lib.workbench.development import triangles_of
from reserving_lib.workbench.picks import Pick

_COUNTS = {"diagonals": "Last diagonals", "drop_high": "Drop highest", "drop_low": "Drop lowest"}
_KEYS = (
    "Click a ratio to leave it out or take it back, and a selected factor to type over it; an "
    "empty one is the average again. By keyboard: the arrows, and Enter."
)


class Development(Screen):
    title = "Development"

    def build(self) -> None:
        tab, self.step = self.tab, 0
        self.sheet: Sheet | None = None
        self._at: Place | None = None  # of the last pick in a cell
        with ui.element().classes("controls"):
            self.triangle = ui.toggle({}, on_change=tab.by_user(lambda _: tab.go()))
            self.triangle.props("no-caps dense unelevated").classes("toggle")
            self.average = ui.select(
                AVERAGES, label="Average", on_change=tab.by_user(self._average)
            )
            self.counts = {name: self._count(name, label) for name, label in _COUNTS.items()}
            self.tail = ui.select(TAILS, label="Paid tail", on_change=tab.by_user(self._tail))
            self.first = ui.input("Curve from step").classes("narrow")
            self.first.on("change", self._tail)
        self.controls = [self.average, *self.counts.values(), self.tail, self.first]
        for each in self.controls:
            each.props(FIELD)
        self.fault = widgets.fault()
        self.cells = widgets.Cells("Link ratios", self._cell)
        self.note = ui.label().classes("quiet hint")
        with ui.element().classes("pair"):
            self.step_chart, self.tail_chart = widgets.markup("chart"), widgets.markup("chart")
        self.effect = widgets.markup()
        widgets.heading("Picks in force")
        self.picks = widgets.markup()
        self.amounts = widgets.markup()

    def _count(self, name: str, label: str) -> ui.input:
        field = ui.input(label).classes("narrow")

        def pick() -> Any:
            triangle, text = self.triangle.value, field.value
            return self.pick(lambda choices: choices.count(triangle, name, text), self.fault)

        return field.on("change", pick)

    def _average(self, event: Any) -> Any:
        triangle = self.triangle.value
        return self.pick(lambda choices: choices.average(triangle, event.value), self.fault)

    def _tail(self, _: Any = None) -> Any:
        kind, first = self.tail.value, self.first.value.strip()

        def pick(choices: Choices) -> Pick:
            if first and not (first.isascii() and first.isdigit() and int(first)):
                raise InputError(f"A curve begins at a step such as 3, not at {first!r}.")
            return choices.tail(kind, int(first) if first else None)

        return self.pick(pick, self.fault)

    async def _cell(self, action: str, place: Place, text: str) -> None:
        (row, step), sheet = place, self.sheet
        if sheet is None or sheet.ratios is None:
            return
        table, is_ratio = sheet.ratios.table, row < len(sheet.ladder.used)
        is_tail, name = step >= sheet.ladder.used.shape[1], str(table.columns[step])
        self.step, self._at = step, place
        if action == "type" and is_tail:
            await self.pick(lambda choices: choices.tail(text.strip() or "none"), self.cells.fault)
        elif action == "type":
            await self.pick(
                lambda choices: choices.factor(sheet.triangle, step + 1, name, text),
                self.cells.fault,
            )
        elif action == "claims" and is_ratio and not is_tail:
            await self.tab.go("Claims", cell=(sheet.triangle, row, step + 1))
        elif action == "choose" and is_ratio and not is_tail and sheet.ladder.known[row, step]:
            about = sheet.triangle, sheet.origin(row), step + 1, f"{table.index[row]} at {name}"
            await self.pick(lambda choices: choices.toggled(*about), self.cells.fault)
        else:
            await self.tab.go()

    def load(self, desk: Desk) -> Show:
        book, choices = desk.shown(self.tab.segment).book, desk.choices(self.tab.segment)
        names = triangles_of(book)
        triangle = self.triangle.value if self.triangle.value in names else names[0]
        sheet, tail = Sheet(desk, book, triangle), choices.stated("tail")
        curve = {"curve": "exponential"} | tail if isinstance(tail, dict) else {"curve": tail}
        kind, has_claims = str(curve["curve"]), book.content.facts.layout != "triangles"
        values = {name: str(choices.option(triangle, name)) for name in _COUNTS}
        note = "There is no link ratio in this triangle yet."
        if sheet.ratios:
            note = f"{sheet.ratios.note} {_KEYS * (not desk.obstacle)}"
            note += " Shift-click, or C, shows the claims behind a ratio." * has_claims
            note += " Add a chain ladder to the models to type factors." * (not sheet.ladder.model)
        parts = {
            self.cells.table: self._ratios(sheet, not desk.obstacle),
            self.effect: widgets.titled(sheet.effect()),
            self.picks: widgets.table_html(sheet.picks_table()),
            self.amounts: widgets.titled(sheet.amounts()),
        }

        def show() -> None:
            self.sheet, self.note.text = sheet, self.tab.worded(note)
            self.triangle.set_options({name: LADDERS[name][0] for name in names}, value=triangle)
            self.average.value = choices.option(triangle, "average")
            for name, field in self.counts.items():
                field.value = values[name]
            self.tail.set_options(TAILS | {kind: TAILS.get(kind, f"Factor {kind}")}, value=kind)
            self.first.value = str(curve.get("first", ""))
            self.tail.visible = triangle == "paid"
            self.first.visible = triangle == "paid" and kind in ("exponential", "inverse_power")
            for element, text in parts.items():
                element.content = self.tab.worded(text)

        return show

    def _ratios(self, sheet: Sheet, may_pick: bool) -> str:
        if sheet.ratios is None:
            return ""
        table, ladder = sheet.ratios.table, sheet.ladder
        kinds = dict.fromkeys(map(tuple, np.argwhere(~ladder.used & ~sheet.struck)), "unused")
        kinds |= dict.fromkeys(map(tuple, np.argwhere(sheet.struck)), "marked out")
        for row, step in np.argwhere(ladder.known & (ladder.cumulative[:, :-1] == 0)):
            if ladder.cumulative[row, step + 1]:
                kinds[row, step] = f"{kinds.get((row, step), '')} from-nothing"
        if SELECTED in table.index:
            row, last = list(table.index).index(SELECTED), len(table.columns) - 1
            for step in range(last + (sheet.triangle == "paid")):
                kinds[row, step] = "typable " * may_pick + "typed" * sheet.is_typed(step)
            kinds[row, last] = f"{kinds.get((row, last), '')} tail"
        if (at := self._at) and at[0] < table.shape[0] and at[1] < table.shape[1]:
            kinds[at] = f"{kinds.get(at, '')} last"
        return widgets.exhibit_html(sheet.ratios, kinds)

    def load_charts(self, desk: Desk) -> Show:
        sheet, first = self.sheet, self.first.value
        drawn = ["", ""]
        if sheet and sheet.ratios:
            since = int(first) if first.isascii() and first.isdigit() and int(first) else None
            drawn = [sheet.step_chart(self.step), sheet.tail_chart(since)]
        return lambda: (
            self.step_chart.set_content(drawn[0]),
            self.tail_chart.set_content(drawn[1]),
        )
