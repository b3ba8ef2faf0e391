"""The screen with every segment."""

from typing import Any

from nicegui import ui

from dagster_project.workbench import widgets
from dagster_project.workbench.screen import Screen, Show
from reserving_lib.report.page import years_chart
from reserving_lib.workbench import overview
from reserving_lib.workbench.desk import Desk


class Overview(Screen):
    title, of_segment = "Overview", False

    def build(self) -> None:
        with ui.element().classes("controls"):
            find = ui.input("Find a segment, flag or state").props(widgets.FIELD).classes("wide")
            self.count = ui.label().classes("quiet")
        self.listing = widgets.Listing(self._open, "segments")
        find.on_value_change(lambda event: self.listing.keep(event.value))
        self.note = ui.label().classes("quiet hint")
        self.chart, self.warnings = widgets.markup("chart"), ui.element()

    def _open(self, row: dict[str, Any]) -> Any:
        return self.tab.go("Development", row["Segment"]) if "Review" in row else None

    def load(self, desk: Desk) -> Show:
        table = overview.segments(desk)
        total = {"Segment": "Total", **table.select_dtypes("number").sum()}
        done, memo = table["Review"].isin(["reviewed", "locked"]).sum(), desk.booked.content.memo
        if "warnings" not in memo:
            memo["warnings"] = desk.booked.content.first_warnings()
        flags, warnings, more = memo["warnings"]
        warnings = warnings + [f"The report has {len(more)} more, of single models."] * bool(more)
        note = "Click a segment, or press Enter on it. After a flag is what it adds to the figure."
        note += " “Prior years” is the change in the ultimate of earlier accidents." * (
            "Prior years" in table
        )

        def show() -> None:
            self.listing.show(table, total)
            self.count.text, self.note.text = f"{done:,} of {len(table):,} reviewed", note
            with self.warnings.clear():
                kinds = ("Flagged by the diagnostics", flags, "flags"), ("Warnings", warnings, "")
                for title, texts, kind in (each for each in kinds if each[1]):
                    with ui.element().classes(f"warnings {kind}"):
                        ui.label(title).classes("strong")
                        for text in texts:
                            ui.label(text)

        return show

    def load_charts(self, desk: Desk) -> Show:
        memo = desk.booked.content.memo
        if "years" not in memo:
            memo["years"] = self.tab.worded(years_chart(desk.booked.content))
        return lambda: self.chart.set_content(memo["years"])
