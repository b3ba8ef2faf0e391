"""Says in a user's words what a setting allows, from its annotation."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

_PLAIN = {bool: "true or false", str: "text", date: "a date such as 2024-12-31"}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_LIMITS = (*_BOUNDS, "min_length", "max_length")


def spelled(value: Any) -> str:
    """A value as the settings file has it."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {spelled(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(spelled, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f'"{value}"' if isinstance(value, str) else str(value)


def branches(kind: Any, marks: Sequence[Any] = ()) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Each type that an annotation admits, other than None, with its limits."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        own = [mark for each in parts[1:] for mark in getattr(each, "metadata", [each])]
        yield from branches(parts[0], [*marks, *own])
    elif origin in (Union, UnionType):
        for part in parts:
            yield from branches(part, marks)
    elif kind is not NoneType:
        found = ((name, getattr(mark, name, None)) for mark in marks for name in _LIMITS)
        yield kind, {name: limit for name, limit in found if limit is not None}


def allowed(kind: Any) -> str:
    """Such as 'a number above 0 or "fitted"'."""
    choices: list[str] = []
    for each, limits in branches(kind):
        is_choice = get_origin(each) is Literal
        choices += map(spelled, get_args(each)) if is_choice else [_described(each, limits)]
    *others, last = choices
    comma = "," if others and " and " in others[-1] else ""
    return f"{', '.join(others)}{comma} or {last}" if others else last


def _described(kind: Any, limits: dict[str, Any]) -> str:
    origin, parts = get_origin(kind), get_args(kind)
    if kind in (int, float):
        noun = "a whole number" if kind is int else "a number"
        if {"ge", "le"} <= limits.keys():
            return f"{noun} from {limits['ge']} to {limits['le']}"
        bounds = " and ".join(f"{word} {limits[b]}" for b, word in _BOUNDS.items() if b in limits)
        return f"{noun} {'of ' * bounds.startswith('at')}{bounds}".strip()
    if origin is tuple:
        count = "one or more " if limits.get("min_length") else ""
        count = count if parts[-1] is ... else f"{len(parts)} "
        entries = "names" if parts[0] is str else f"entries (each {allowed(parts[0])})"
        return f"a list of {count}{entries}"
    if origin is dict:
        return "a table" if parts[1] is Any else f"a table (each value {allowed(parts[1])})"
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return f"a table with keys among {', '.join(kind.model_fields)}"
    return "one character" if limits.get("max_length") == 1 else _PLAIN.get(kind, "another value")
