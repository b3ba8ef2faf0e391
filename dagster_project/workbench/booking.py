"""The screen that books the draft, and locks the date."""

from typing import Any

from nicegui import ui

from dagster_project.workbench import widgets
from dagster_project.workbench.screen import Screen, Show
from dagster_project.workbench.widgets import FIELD
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.snapshot import ALL
from reserving_lib.workbench import overview
from reserving_lib.workbench.desk import Desk, Seen

_LOCK = ("Reason", "Prepared by", "Reviewed by")
_DIFF = {"+": "added", "-": "removed", "@": "quiet"}


class Booking(Screen):
    title, of_segment = "Book", False

    def build(self) -> None:
        self._titles: list[str] = []
        self._reasons: list[ui.input] = []
        with ui.element() as self.draft:
            widgets.heading("The draft against what is booked")
            self.difference = widgets.markup()
            widgets.heading("Reasons, which the report prints")
            self.reasons = ui.element().classes("reasons")
            self.file = widgets.heading()
            self.diff = ui.element("pre")
            with ui.element().classes("controls"):
                book = widgets.button("Book the draft", self._book, is_main=True)
                ui.label("Writes the picks into the file, and runs the usual job.").classes("quiet")
        self.fault = widgets.fault()
        with ui.element() as self.closing:
            widgets.heading("Review and lock")
            self.state = ui.label()
            ui.link("Open the report", "/report", new_tab=True)
            with ui.element().classes("controls"):
                self.names = [ui.input(label).props(FIELD).classes("wide") for label in _LOCK]
                lock = widgets.button("Lock", self._lock, is_main=True)
        self.controls = [book, lock, *self.names]

    def _explain(self) -> Any:
        reasons = [field.value for field in self._reasons]
        return self.tab.change(lambda desk, seen: desk.explain(seen, reasons), self.fault)

    def _book(self) -> Any:
        reasons = [field.value for field in self._reasons]

        def book(desk: Desk, seen: Seen) -> str:
            desk.explain(seen, reasons)
            return desk.book(desk.seen, self.tab.bench.command)

        return self.tab.change(book, self.fault)

    def _lock(self) -> Any:
        names, command = [field.value for field in self.names], self.tab.bench.command
        return self.tab.change(lambda desk, seen: desk.lock(seen, command, *names), self.fault)

    def load(self, desk: Desk) -> Show:
        picks, path, lines = desk.picks, desk.path, list[str]()
        titles = [f"{f'{each.segment}: ' * (each.segment != ALL)}{each.title}" for each in picks]
        table = widgets.table_html(overview.difference(desk), "narrow-table") if picks else ""
        try:
            lines = desk.difference() if picks else []
        except InputError as error:
            lines = [f"-{error}"]
        states = desk.states()
        left = int((~states.isin(["reviewed", "locked"])).sum())
        state = desk.booked.content.signed() or (
            f"{'Nothing is in the draft. ' * (not desk.draft.picks)}"
            f"{left:,} of {len(states):,} segments are not marked as reviewed. A lock signs the "
            "booked figure, and no later run changes it."
        )

        def show() -> None:
            self.draft.visible, self.closing.visible = bool(picks), not picks
            self.difference.content, self.state.text = self.tab.worded(table), state
            self.file.text = f"What it writes into {path}"
            with self.diff.clear():
                for line in lines:
                    ui.label("…" if line[:1] == "@" else line).classes(_DIFF.get(line[:1], ""))
            if titles != self._titles:
                with self.reasons.clear():
                    self._titles, self._reasons = (
                        titles,
                        [
                            ui.input(title, value=each.reason)
                            .props(FIELD)
                            .on("change", self._explain)
                            for title, each in zip(titles, picks, strict=True)
                        ],
                    )

        return show
