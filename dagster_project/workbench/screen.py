"""What every screen of a tab is."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from typing import Any, ClassVar, Protocol

from nicegui import ui

from dagster_project.workbench.bench import Bench
from reserving_lib.workbench.booked import Picks
from reserving_lib.workbench.choices import Choices
from reserving_lib.workbench.desk import Desk, Seen
from reserving_lib.workbench.picks import Pick

Show = Callable[[], object]  # puts on the page what was worked out beside it


class Host(Protocol):
    """What a screen may ask of its tab."""

    bench: Bench
    segment: str

    async def change(self, work: Callable[[Desk, Seen], Any], fault: ui.label | None) -> bool: ...
    async def go(self, screen: str = "", segment: str = "", **asked: Any) -> None: ...
    def by_user(self, handler: Callable[[Any], Any]) -> Callable[[Any], Any]: ...
    def worded(self, text: str) -> str: ...


class Screen(ABC):
    """It builds its controls once, so that they keep the focus."""

    title: ClassVar[str]
    of_segment: ClassVar[bool] = True

    def __init__(self, tab: Host) -> None:
        self.tab = tab
        self.asked: dict[str, Any] = {}  # by the screen that led here
        self.controls: list[Any] = []  # switched off while no pick can be made
        self.build()

    @abstractmethod
    def build(self) -> None: ...

    @abstractmethod
    def load(self, desk: Desk) -> Show:
        """Runs at the desk, away from the page."""

    def load_charts(self, desk: Desk) -> Show:
        """The same for what may follow the figures."""
        return lambda: None

    def pick(self, make: Callable[[Choices], Pick | Picks], fault: ui.label) -> Awaitable[bool]:
        segment = self.tab.segment
        return self.tab.change(
            lambda desk, seen: desk.pick(seen, make(desk.choices(segment))), fault
        )
