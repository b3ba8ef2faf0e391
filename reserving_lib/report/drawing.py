"""Has the page's charts drawn in another process, if there is one. Altair and Vega are slow to
start, and Vega holds up the process that it is in."""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any
from uuid import uuid4

import pandas as pd
from markupsafe import Markup

Aside = Callable[..., Future[Any] | None]  # begins a function on its arguments, if it can

_LATER: ContextVar[Callable[..., Markup] | None] = ContextVar("later", default=None)


def chart(name: str, *arguments: Any) -> Markup:
    """What that function of `charts` gives."""
    return (_LATER.get() or _drawn)(name, *arguments)


def _drawn(name: str, *arguments: Any) -> Markup:
    from reserving_lib.report import charts

    return getattr(charts, name)(*arguments)


def start_up(aside: Aside) -> None:
    aside(_drawn, "cash_flows", pd.DataFrame({"When": [""], "Expected": [1.0]}))


@contextmanager
def drawn_by(aside: Aside) -> Iterator[Callable[[str], str]]:
    """Meanwhile `chart` gives a mark. The function puts the charts into a text with such marks."""
    mark, begun = uuid4().hex, list[tuple[tuple[Any, ...], Future[Any] | None]]()

    def later(*asked: Any) -> Markup:
        begun.append((asked, aside(_drawn, *asked)))
        return Markup(f"<{mark} {len(begun) - 1}>")

    def drawn(found: re.Match[str]) -> str:
        asked, future = begun[int(found[1])]
        return str(_drawn(*asked) if future is None or future.exception() else future.result())

    token = _LATER.set(later)
    try:
        yield partial(re.sub, rf"<{mark} (\d+)>", drawn)
    finally:
        _LATER.reset(token)
