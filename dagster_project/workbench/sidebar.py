"""The draft beside every screen: each pick, what it is worth, and how it would have done."""

from functools import partial
from typing import Any

import pandas as pd
from nicegui import ui

from dagster_project.workbench import widgets
from dagster_project.workbench.screen import Screen, Show
from reserving_lib.domain.snapshot import ALL
from reserving_lib.report.page import signed
from reserving_lib.workbench.desk import Desk
from reserving_lib.workbench.trial import Trial, as_rules


class Sidebar(Screen):
    title = "Draft"

    def build(self) -> None:
        self.name, self.figures = widgets.heading(), widgets.markup()
        with ui.element().classes("controls"):
            widgets.heading(self.title)
            self.undo = widgets.button("Undo", lambda: self.tab.change(Desk.undo, self.fault))
            discard = partial(self.tab.change, Desk.discard)
            self.discard = widgets.button("Discard all", lambda: discard(self.fault))
        self.fault, self.picks = widgets.fault(), ui.element().classes("picks")
        self.warnings = ui.element().classes("warnings")
        with ui.dialog() as self.dialog, ui.card().classes("past"):
            self.past_title, self.past = widgets.heading(), widgets.markup()
            self.past_note = ui.label().classes("quiet")
            widgets.button("Close", self.dialog.close)
        self._past: list[ui.element] = []

    def load_figures(self, desk: Desk, segment: str) -> Show:
        """Those of the `segment`, or of the whole book."""
        booked, picks = desk.booked, desk.picks
        automatic = booked.automatic if booked.has_automatic else None
        sides = {"Automatic": automatic, "Booked": booked.figures}
        sides |= {"Draft": desk.figures} if picks else {}
        rows = {
            name: table.loc[segment] if segment else table.sum()
            for name, table in sides.items()
            if table is not None
        }
        if picks and "Automatic" in rows:
            rows["Draft less automatic"] = rows["Draft"] - rows["Automatic"]
        table = pd.DataFrame(rows).T.rename(columns=str.capitalize).rename_axis("").reset_index()
        return partial(self.figures.set_content, widgets.table_html(table, "dense"))

    def load(self, desk: Desk, segment: str = "") -> Show:
        booked, draft, picks = desk.booked, desk.draft, desk.picks
        show_figures, warnings = self.load_figures(desk, segment), desk.warnings()
        worths = booked.worths(picks) if picks else [None] * len(draft.picks)
        trials, may_change = [booked.tried(each) for each in as_rules(picks)], not desk.obstacle

        def show() -> None:
            self.name.text = segment if segment not in ("", ALL) else "The whole book"
            self._past = []
            show_figures()
            self.undo.set_enabled(bool(draft.earlier) and may_change)
            self.discard.set_enabled(bool(draft.picks))
            with self.picks.clear():
                if not draft.picks:
                    ui.label("No picks yet. They move nothing until they are booked.").classes(
                        "quiet"
                    )
                for at, (pick, worth) in enumerate(zip(draft.picks, worths, strict=True)):
                    with ui.element().classes("pick"):
                        self._pick(at, pick.segment, pick.title, worth, may_change)
            for at, trial in enumerate(trials):
                self.show_trial(at, picks[at].title, trial)
            with self.warnings.clear():
                for text in warnings:
                    ui.label(self.tab.worded(text))
            self.warnings.visible = bool(warnings)

        return show

    def _pick(self, at: int, segment: str, title: str, worth: Any, may_change: bool) -> None:
        with ui.element().classes("pick-head"):
            with ui.element():
                ui.label(segment).classes("quiet").set_visibility(segment != ALL)
                ui.label(title).classes("strong")
            remove = ui.button(
                icon="close",
                on_click=lambda: self.tab.change(lambda d, seen: d.remove(seen, at), self.fault),
            )
            remove.props("flat dense round size=sm").set_enabled(may_change)
            remove.props["aria-label"] = "Remove this pick"
        if worth is not None:
            net = f" gross, {signed(worth['net'])} net" if "net" in worth else ""
            ui.label(f"{signed(worth['gross'])}{net}").classes("worth")
        elif may_change:
            ui.label("It works only with a later pick, which holds its worth.").classes("quiet")
        self._past.append(ui.element().classes("quiet"))

    def show_trial(self, at: int, title: str, trial: Trial | None) -> None:
        with self._past[at].clear():
            ui.label(trial.summary if trial else "Trying it on the past dates…").classes("trial")
            if trial and trial.caveat:
                ui.label(trial.caveat)
            if trial and len(trial.table):
                dates = ui.button("Date by date", on_click=lambda: self._open(title, trial))
                dates.props("flat dense no-caps size=sm")

    def _open(self, title: str, trial: Trial) -> None:
        self.past_title.text, self.past.content = title, widgets.table_html(trial.table)
        how = "Each date is booked again from what was known then, with this pick alone."
        self.past_note.text = f"{trial.summary} {how} {trial.caveat}"
        self.dialog.open()
