"""The library's own objects as JSON and arrays. Unlike a pickle, the file holds no code."""

from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from datetime import date
from importlib import import_module
from typing import Any

import numpy as np

from reserving_lib.domain.options import Options
from reserving_lib.models import registry
from reserving_lib.models.base import Model

_OURS = "reserving_lib."


class NotPlain(TypeError):
    """Such as a function, a class of another package, or one that has changed since."""


def encoded(value: Any, arrays: dict[str, Any]) -> Any:
    """For JSON. Its arrays are added to `arrays`. A class that is neither a dataclass nor options
    gives its parts in `stored`, and takes them back in `restored`."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, date):
        return {"date": value.isoformat()}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays[key := f"a{len(arrays)}"] = value
        return {"array": key}
    if isinstance(value, list | tuple):
        items = [encoded(each, arrays) for each in value]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, Mapping):
        return {"dict": [encoded([*pair], arrays) for pair in value.items()]}
    if isinstance(value, Model):
        return {"model": value.name, "options": value.model_dump(mode="json")}
    kind = type(value)
    if kind.__module__.startswith(_OURS):
        named = {"class": f"{kind.__module__}:{kind.__name__}"}
        if hasattr(kind, "restored"):
            return named | {"parts": encoded(value.stored(), arrays)}
        if isinstance(value, Options):
            return named | {"options": value.model_dump(mode="json")}
        if is_dataclass(value):
            own = {f.name: encoded(getattr(value, f.name), arrays) for f in fields(value)}
            return named | {"fields": own}
    raise NotPlain(f"{kind.__name__} cannot be stored")


def decoded(value: Any, arrays: Mapping[str, Any]) -> Any:
    match value:
        case list():
            return [decoded(each, arrays) for each in value]
        case {"date": text}:
            return date.fromisoformat(text)
        case {"array": key}:
            return arrays[key]
        case {"tuple": items}:
            return tuple(decoded(items, arrays))
        case {"dict": pairs}:
            return dict(decoded(pairs, arrays))
        case {"model": name, "options": options}:
            return registry.create(name, options)
        case {"class": path}:
            return _instance(path, value, arrays)
    return value


def _instance(path: str, value: dict[str, Any], arrays: Mapping[str, Any]) -> Any:
    module, _, name = path.partition(":")
    try:
        kind: Any = getattr(import_module(module), name) if module.startswith(_OURS) else None
    except (ImportError, AttributeError):
        kind = None
    if isinstance(kind, type) and kind.__module__ == module:
        if "parts" in value and hasattr(kind, "restored"):
            return kind.restored(*decoded(value["parts"], arrays))
        if "options" in value and issubclass(kind, Options):
            return kind(**value["options"])
        if is_dataclass(kind) and "fields" in value:
            # A field that was added since has its default.
            own = {f.name: f.default for f in fields(kind) if f.default is not MISSING}
            own |= {n: decoded(each, arrays) for n, each in value["fields"].items()}
            if own.keys() != {f.name for f in fields(kind)}:
                raise NotPlain(f"this release's {name} has other fields")
            vars(made := object.__new__(kind)).update(own)
            return made
    raise NotPlain(f"this release has no such {name}")
