"""The screen with each method's ultimate, and the choice among them."""

from dataclasses import replace
from functools import partial
from typing import Any

from nicegui import ui

from dagster_project.workbench import widgets
from dagster_project.workbench.screen import Screen, Show
from dagster_project.workbench.widgets import FIELD, Place
from reserving_lib.domain.errors import InputError
from reserving_lib.report.exhibits.bridge import bridge
from reserving_lib.report.exhibits.years import methods
from reserving_lib.workbench.choices import Choices, number, standing_text
from reserving_lib.workbench.desk import Desk
from reserving_lib.workbench.picks import Pick, selections_of

_KINDS = {"method": "A method", "weights": "Weights", "prior": "A prior loss ratio"}
_KINDS |= {"ultimate": "An ultimate", "loss_ratio": "A loss ratio"}
_LASTS = {False: "One-off", True: "Standing"}
_NOTE = (
    "Click an ultimate to choose its method for that year, or a total for all years. A one-off "
    "holds at this date alone. A standing choice goes to the years of the same ages at every date."
)
_NO_MONEY = (
    "A choice by year needs a reserve of payments. For these figures, pin the weights under "
    "[models.recommended]."
)


class Methods(Screen):
    title = "Methods"

    def build(self) -> None:
        self.shares: dict[str, ui.input] = {}
        self._columns: list[str | None] = []  # the model in each, if it can be chosen
        self._at: Place | None = None
        with ui.element().classes("controls") as self.choosing:
            self.lasts = ui.toggle(_LASTS, value=False).props("no-caps dense unelevated")
            self.lasts.classes("toggle")
            self.years = ui.select([], label="Years", multiple=True, value=[])
            self.kind = ui.select(_KINDS, label="Choose", value="method", on_change=self._arrange)
            self.method = ui.select({}, label="Method").classes("wide")
            self.figure = ui.input("Figure").on("keydown.enter", self._apply)
            apply = widgets.button("Apply", self._apply, is_main=True)
        self.weights = ui.element().classes("controls")
        self.controls = [self.lasts, self.years, self.kind, self.method, self.figure, apply]
        for each in self.controls[1:-1]:
            each.props(FIELD)
        self.fault, self.heading = widgets.fault(), widgets.heading()
        self.cells = widgets.Cells("Every method's ultimate", self._cell)
        self.note = ui.label().classes("quiet hint")
        self.chosen, self.others = ui.element(), widgets.markup()
        self._arrange()

    def _arrange(self) -> None:
        kind = self.kind.value
        self.method.visible, self.weights.visible = kind == "method", kind == "weights"
        self.figure.visible, self.figure.value = kind not in ("method", "weights"), ""
        self.figure.label = "All years together" if kind == "ultimate" else "Such as 75%"

    def _apply(self) -> Any:
        kind, years, standing = self.kind.value, self.years.value, self.lasts.value
        text, method = self.figure.value, self.method.value
        shares = {name: field.value.strip() for name, field in self.shares.items()}

        def pick(choices: Choices) -> Pick | tuple[Pick, ...]:
            if kind == "prior":
                return choices.prior(years, text, standing)
            if kind == "weights":
                given = {name: each for name, each in shares.items() if each.strip("0.%")}
                if len({each.endswith("%") for each in given.values()}) > 1:
                    raise InputError("Give all the weights with %, or none.")
                weights = {name: number(each, "A weight", "share") for name, each in given.items()}
                return choices.weights(years, weights, standing)
            if kind == "method":
                return choices.weights(years, {method: 1} if method else {}, standing)
            return choices.figure(years, kind, text, standing)

        return self.pick(pick, self.fault)

    def _cell(self, action: str, place: Place, _: str) -> Any:
        (row, column), standing = place, self.lasts.value
        if action != "choose" or not (model := self._columns[column]):
            return None
        self._at = place
        return self.pick(
            lambda own: own.weights(own.years[row : row + 1] or own.years, {model: 1}, standing),
            self.cells.fault,
        )

    def load(self, desk: Desk) -> Show:
        segment = self.tab.segment
        book, choices = desk.shown(segment).book, desk.choices(segment)
        models = {name.replace("_", " "): name for name in book.ultimates}
        # The figure to book comes first, since a wide table's last columns are out of sight.
        ultimates, *others = (
            replace(each, table=each.table[sorted(each.table, key=models.__contains__)])
            for each in (*methods(book, segment), *bridge(book, segment))
        )
        columns = [models.get(title) for title in ultimates.table.columns]
        usable = {name: name.replace("_", " ") for name in columns if name}
        selected = selections_of(choices.settings, choices.day, segment).values()
        by_year = {y: [c.get("model"), *c.get("weights", ())] for y, c in choices.standing.items()}
        for each in selected:
            by_year |= {y: list(each.weights or ()) for y in each.accident_years or choices.years}
        kinds = {
            (row, column): "typed"
            for row, year in enumerate(choices.years)
            for column, model in enumerate(columns)
            if model and model in by_year.get(year, ())
        }
        if (at := self._at) and at[0] <= len(choices.years) and at[1] < len(columns):
            kinds[at] = f"{kinds.get(at, '')} last"
        table = self.tab.worded(widgets.exhibit_html(ultimates, kinds))
        rest = self.tab.worded("".join(map(widgets.titled, others)))
        made: list[tuple[str, Any]] = [
            (f"{each.place}: {each.choice}", partial(Choices.withdrawn, years=years))
            for each in selected
            for years in [each.accident_years or ()]
        ]
        if standing := choices.stated("methods"):
            made.insert(0, (f"Standing: {standing_text(standing)}", Choices.no_standing_choice))
        has_money = desk.booked.measure == "total_paid"
        may_pick, hint = not desk.obstacle, _NOTE if has_money else _NO_MONEY

        def show() -> None:
            self._columns = columns if has_money else [None] * len(columns)
            self.heading.text, self.choosing.visible = ultimates.title, has_money
            self.cells.table.content, self.others.content = table, rest
            self.note.text = f"{hint * may_pick} {ultimates.note}"
            if self.years.options != (years := list(choices.years[::-1])):
                self.years.set_options(years, value=years[:1])
            if list(self.shares) != list(usable):
                self.method.set_options(usable, value=next(iter(usable), None))
                with self.weights.clear():
                    self.shares = {
                        name: ui.input(text).props(FIELD).on("keydown.enter", self._apply)
                        for name, text in usable.items()
                    }
            with self.chosen.clear():
                for text, undo in made:
                    with ui.element().classes("decision controls"):
                        ui.label(text)
                        withdraw = widgets.button("Withdraw", partial(self.pick, undo, self.fault))
                        withdraw.set_enabled(may_pick)

        return show
