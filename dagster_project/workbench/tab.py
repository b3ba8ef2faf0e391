"""One browser tab: its header, its screens, and how a change goes to the desk and comes back."""

import asyncio
import json
import re
import traceback
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache, partial
from importlib import resources
from typing import Any

from nicegui import background_tasks, ui

from dagster_project.workbench import widgets
from dagster_project.workbench.bench import IDLE, SOON, Bench
from dagster_project.workbench.booking import Booking
from dagster_project.workbench.claims import Claims
from dagster_project.workbench.development import Development
from dagster_project.workbench.methods import Methods
from dagster_project.workbench.overview import Overview
from dagster_project.workbench.screen import Screen, Show
from dagster_project.workbench.sidebar import Sidebar
from reserving_lib.domain.charts import BLUE
from reserving_lib.domain.errors import InputError, RunError
from reserving_lib.domain.notices import worded
from reserving_lib.domain.snapshot import ALL
from reserving_lib.report.content import TERMS
from reserving_lib.report.page import cell, signed
from reserving_lib.workbench.desk import Changed, Desk, Seen
from reserving_lib.workbench.trial import as_rules

SCREENS: tuple[type[Screen], ...] = (Overview, Development, Methods, Claims, Booking)
_FAULTS = (InputError, RunError, OSError)
_CURES = {"run": "Run the file", "keep": "Keep the picks"}
_START = (
    ("To try it on a simulated book", "reserving demo"),
    ("On your own claims", "reserving run claims.csv"),
    ("On your own triangles", "reserving run --triangles triangles.xlsx"),
)


@cache
def _head() -> str:
    own = resources.files("dagster_project.workbench") / "assets"
    sheets = (resources.files("reserving_lib.report") / "templates/report.css", own / "screens.css")
    style = "".join(each.read_text("utf-8") for each in sheets)
    return f"<style>{style}</style><script>{(own / 'cells.js').read_text('utf-8')}</script>"


def _told(error: Exception) -> str:
    """No page is left blank, or as it was, without a word."""
    if isinstance(error, _FAULTS):
        return _plain(str(error))
    traceback.print_exception(error)
    return f"The workbench met a fault of its own: {error!r}. The terminal has the details."


def _plain(text: str) -> str:
    return re.sub(r"`([^`]*)`", r"“\1”", text)


class Tab:
    def __init__(self, bench: Bench, screen: str, segment: str) -> None:
        self.bench, self.segment, self._origins = bench, segment, "accident"
        self._seen: Seen | None = None
        self._turn, self._is_showing = asyncio.Lock(), False
        self._shown = 0  # counts the times, so that work for an earlier one is dropped
        self._faults: list[ui.label] = []
        self._cure = ""
        ui.add_head_html(_head())
        ui.colors(primary=BLUE)
        self._header(screen)
        with ui.element().classes("start") as self.start:
            self._start()
        with ui.element().classes("desk") as self.desk:
            with ui.element("main"):
                self._screens()
            with ui.element("aside"):
                self.sidebar = Sidebar(self)
        self.desk.visible = self.start.visible = False
        ui.keyboard(self._undo_key, repeating=False)
        ui.keyboard(self._screen_key, repeating=False, ignore=[])
        ui.timer(0.25, self._show_progress)
        ui.timer(2.0, self._watch)

    def _header(self, screen: str) -> None:
        titles = [each.title for each in SCREENS]
        with ui.element("header").classes("top"):
            with ui.element():
                self.title = (
                    ui.label("Reserving").classes("title").props("role=heading aria-level=1")
                )
                self.subtitle = ui.label().classes("quiet")
            with ui.tabs() as self.tabs:
                for title in titles:
                    ui.tab(title)
            self.tabs.value = screen if screen in titles else titles[0]
            self.tabs.props("no-caps dense").on_value_change(self.by_user(lambda _: self.go()))
            with ui.element().classes("headline").props("aria-live=polite") as self.box:
                self.what = ui.label()
                with ui.element().classes("figure-line"):
                    self.amount = ui.label().classes("amount")
                    self.range = ui.label().classes("range")
            self.progress = ui.label().classes("progress").props("role=status")

    def _start(self) -> None:
        widgets.heading(f"{self.bench.home} holds no results yet")
        ui.label("Run one of these in a terminal. This page follows when it has finished.")
        for text, command in _START:
            ui.label(text).classes("quiet")
            with ui.element("pre"):
                ui.label(f'{command} --home "{self.bench.home}"')
        self.trouble = widgets.fault()

    def _screens(self) -> None:
        self.notice = ui.label().classes("notice").props("role=status")
        with ui.element().classes("warnings controls") as self.banner:
            self.obstacle = ui.label()
            self.cure = widgets.button("", self._clear_obstacle, is_main=True)
        with ui.element().classes("controls") as self.chooser:
            self.segments = ui.select({}, label="Segment", with_input=True).props(widgets.FIELD)
            self.segments.classes("wide").on_value_change(
                self.by_user(lambda event: self.go(segment=event.value))
            )
            self.reviewed = ui.checkbox("Reviewed", on_change=self.by_user(self._mark))
        self.screens: dict[str, tuple[Screen, ui.element]] = {}
        for kind in SCREENS:
            with ui.element().classes(f"screen {kind.title.lower()}") as frame:
                self.screens[kind.title] = kind(self), frame

    def worded(self, text: str) -> str:
        return worded(text, self._origins)

    def by_user(self, handler: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """A control also reports the values that the page gives it."""
        return lambda event: None if self._is_showing else handler(event)

    async def go(self, screen: str = "", segment: str = "", **asked: Any) -> None:
        async with self._turn:
            if screen:
                self._put(lambda: self.tabs.set_value(screen))
            if segment and segment != self.segment:
                self.segment = segment
                for each, _ in self.screens.values():
                    each.asked.clear()
            self.screens[self.tabs.value][0].asked |= asked
            self._forget_faults()
            await self._refresh()
            if screen:
                self._put(lambda: ui.run_javascript("focusCells()"))

    async def change(self, work: Callable[[Desk, Seen], Any], fault: ui.label | None) -> bool:
        """What `work` gives is said at the top, and why it failed in `fault`."""
        async with self._turn:
            self._forget_faults()
            desk, seen, worked = self.bench.desk(), self._seen, False
            if desk is None or seen is None:
                return False

            def attempt() -> Any:
                try:
                    return work(desk, seen)
                finally:
                    self._seen = desk.seen

            try:
                self.notice.text, worked = await self.bench.do(attempt) or "", True
            except Exception as error:
                label = self.notice if fault is None or isinstance(error, Changed) else fault
                label.text = self.worded(_told(error))
                self._faults.append(label)
            await self._refresh()
            return worked

    def _forget_faults(self) -> None:
        for label in (self.notice, *self._faults):
            label.text = ""
        self._faults = []

    def _put(self, *shows: Show) -> None:
        self._is_showing = True
        try:
            with self.desk:
                for show in shows:
                    show()
        finally:
            self._is_showing = False

    async def _refresh(self) -> None:
        self._shown += 1
        try:
            shows = await self.bench.do(self._load)
        except Exception as error:
            self.start.visible = self._seen is None
            self.desk.visible = self.tabs.visible = self._seen is not None
            (self.notice if self._seen else self.trouble).text = _told(error)
            for _, frame in self.screens.values():
                frame.visible = False
            return
        self.start.visible, self.desk.visible = not shows, bool(shows)
        self.tabs.visible = self.box.visible = bool(shows)
        self._put(*shows)
        if shows:
            background_tasks.create(self._follow(self._shown))

    def _load(self) -> list[Show]:
        if (desk := self.bench.desk()) is None:
            return []
        changes = desk.changed_since(self._seen or desk.look())
        self._seen, self._origins = desk.seen, desk.booked.content.facts.origins
        figures, (screen, _) = desk.booked.figures, self.screens[self.tabs.value]
        if self.segment not in figures.index:
            self.segment = str(figures["gross"].abs().idxmax())
        shows = [self._frame(desk, screen), screen.load(desk)]
        shows.append(self.sidebar.load(desk, self.segment * screen.of_segment))
        said = f"{changes[:1].upper()}{changes[1:]}. The page shows it now."
        return shows + [lambda: self.notice.set_text(said)] * bool(changes)

    def _frame(self, desk: Desk, screen: Screen) -> Show:
        booked, obstacle, total = desk.booked, desk.obstacle, desk.figures["gross"].sum()
        change = total - booked.figures["gross"].sum()
        state = f"draft, {signed(change)} on booked" if desk.picks else "as booked"
        what = f"{TERMS[booked.measure][0]}, {'locked' if booked.content.lock else state}"
        names = {name: "The whole book" if name == ALL else name for name in booked.figures.index}
        spread = booked.headline(desk.picks)
        is_reviewed = desk.states()[self.segment] == "reviewed"
        place = json.dumps({"screen": screen.title, "segment": self.segment})

        def show() -> None:
            self.title.text, self.subtitle.text = (
                f"Reserves at {booked.day}",
                booked.content.currency,
            )
            self.what.text, self.amount.text = what, cell(total)
            self.range.text = f"90%: {cell(spread['q05'])} to {cell(spread['q95'])}"
            self.banner.visible, self._cure = bool(obstacle), obstacle.cure if obstacle else ""
            self.obstacle.text = _plain(obstacle.text) if obstacle else ""
            self.cure.visible, self.cure.text = bool(self._cure), _CURES.get(self._cure, "")
            if self.segments.options != names:
                self.segments.set_options(names)
            self.segments.value, self.reviewed.value = self.segment, is_reviewed
            self.chooser.visible, self.reviewed.visible = screen.of_segment, not booked.content.lock
            for each, frame in self.screens.values():
                frame.visible = each is screen
            for control in (self.reviewed, *screen.controls):
                control.set_enabled(not obstacle)
            ui.run_javascript(f"rememberPlace({place})")

        return show

    async def _follow(self, shown: int) -> None:
        """What can wait until the figures are on the page: charts, and the past dates."""
        desk, (screen, _) = self.bench.desk(), self.screens[self.tabs.value]
        assert desk is not None
        booked, picks = desk.booked, as_rules(desk.picks)

        async def if_current(work: Callable[[], Any], rank: int) -> Any:
            done = await self.bench.do(lambda: work() if shown == self._shown else None, rank)
            if shown != self._shown or self.desk.is_deleted:
                raise CancelledError
            return done

        try:
            self._put(await if_current(partial(screen.load_charts, desk), SOON))
            if not booked.has_automatic:
                figures = partial(self.sidebar.load_figures, desk, self.segment * screen.of_segment)
                await if_current(lambda: booked.automatic, IDLE)
                self._put(await if_current(figures, SOON))
            if screen.of_segment and not desk.obstacle:
                await if_current(partial(booked.warm, self.segment), IDLE)
            for at, pick in reversed(list(enumerate(picks))):
                trial = await if_current(partial(booked.trial, pick), IDLE)
                self._put(partial(self.sidebar.show_trial, at, pick.title, trial))
        except CancelledError:
            pass
        except Exception as error:
            self.notice.text = _told(error)

    async def _watch(self) -> None:
        """The first look, and then whether anything has changed behind the page."""
        if self._turn.locked():
            return
        with suppress(*_FAULTS):
            desk, seen = self.bench.desk() if self._seen else None, self._seen
            if desk and seen and not await self.bench.do(partial(desk.changed_since, seen), SOON):
                return
        async with self._turn:
            await self._refresh()

    def _show_progress(self) -> None:
        self.progress.text = self.bench.progress

    def _mark(self, event: Any) -> Any:
        segment = self.segment
        return self.change(lambda desk, seen: desk.mark(seen, segment, event.value), None)

    def _clear_obstacle(self) -> Any:
        if self._cure == "keep":
            return self.change(Desk.keep, None)
        return self.change(lambda desk, seen: desk.run(seen, self.bench.command), None)

    def _undo_key(self, event: Any) -> Any:
        is_held = event.action.keydown and (event.modifiers.ctrl or event.modifiers.meta)
        return self.change(Desk.undo, None) if is_held and event.key.name == "z" else None

    def _screen_key(self, event: Any) -> Any:
        """AltGr, with which some keyboards type signs, counts as Ctrl too."""
        is_held = event.action.keydown and event.modifiers.alt and not event.modifiers.ctrl
        at = (event.key.number or 0) - 1
        return self.go(SCREENS[at].title) if is_held and 0 <= at < len(SCREENS) else None
