"""Keeps the import paths of earlier releases working."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_ROOT = "reserving_lib.models."
MOVED = {
    "adjustments": "parts.adjustments",
    "count_source": "parts.count_source",
    "known_reports": "parts.known_reports",
    "segments": "parts.segments",
    "counts": "parts.counts",
    "counts.cover": "parts.counts.cover",
    "counts.level": "parts.counts.level",
    "counts.occurrence": "parts.counts.rules",
    "counts.projection": "parts.counts.future_reports",
    "counts.reports": "parts.counts.reports",
    "counts.storms": "parts.counts.storms",
    "collective.projection": "collective.reserves",
    "development.prices": "development.price_index",
    "development.pricing": "development.unreported",
    "development.projection": "development.tallies",
}


class MovedModules(MetaPathFinder, Loader):
    """An old path gives the very module of the new one, so its classes are the same objects."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        moved = name.startswith(_ROOT) and name.removeprefix(_ROOT) in MOVED
        return ModuleSpec(name, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        new = MOVED[module.__name__.removeprefix(_ROOT)]
        sys.modules[module.__name__] = import_module(_ROOT + new)
