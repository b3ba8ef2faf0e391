"""Turns the charts into SVG, in another process if there is one. Vega holds up the one it is in."""

import hashlib
import re
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any
from uuid import uuid4

import vl_convert
from markupsafe import Markup

Spec = dict[str, Any]
Aside = Callable[..., Future[Any] | None]  # begins a function on its arguments, if it can

_convert = partial(vl_convert.vegalite_to_svg, allowed_base_urls=[])
_LATER: ContextVar[Callable[[Spec], str] | None] = ContextVar("later", default=None)


def start_up(aside: Aside) -> None:
    """Vega takes a second before its first chart."""
    aside(_convert, {"data": {"values": [{}]}, "mark": "point"})


def svg(spec: Spec) -> Markup:
    later = _LATER.get()
    return Markup(later(spec) if later else _with_own_ids(_convert(spec)))


@contextmanager
def drawn_by(aside: Aside) -> Iterator[Callable[[str], str]]:
    """Meanwhile `svg` gives a mark for its chart. The function puts the charts into a text."""
    mark, begun = uuid4().hex, list[tuple[Spec, Future[Any] | None]]()

    def later(spec: Spec) -> str:
        begun.append((spec, aside(_convert, spec)))
        return f"<{mark} {len(begun) - 1}>"

    def drawn(found: re.Match[str]) -> str:
        spec, future = begun[int(found[1])]
        return _with_own_ids(
            _convert(spec) if future is None or future.exception() else future.result()
        )

    token = _LATER.set(later)
    try:
        yield partial(re.sub, rf"<{mark} (\d+)>", drawn)
    finally:
        _LATER.reset(token)


def _with_own_ids(text: str) -> str:
    """Ids are global to the page, and every chart numbers its own from 0."""
    prefix = hashlib.sha256(text.encode()).hexdigest()[:8]
    return re.sub(r'(id="|url\(#)(gradient_|clip)', rf"\1c{prefix}\2", text)
