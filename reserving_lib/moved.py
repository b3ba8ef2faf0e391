"""Keeps the import paths of earlier releases working."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_ROOT = "reserving_lib."
MOVED = {  # a package takes its modules along
    "models.adjustments": "models.parts.adjustments",
    "models.count_source": "models.parts.count_source",
    "models.known_reports": "models.parts.known_reports",
    "models.segments": "models.parts.segments",
    "models.counts": "models.parts.counts",
    "models.counts.occurrence": "models.parts.counts.rules",
    "models.counts.projection": "models.parts.counts.future_reports",
    "models.collective.projection": "models.collective.reserves",
    "models.development.prices": "models.development.price_index",
    "models.development.pricing": "models.development.unreported",
    "models.development.projection": "models.development.tallies",
    "models.classical.averages": "factors.averages",
    "models.classical.development": "factors.development",
    "models.classical.incurred": "factors.payout",
    "models.classical.tail": "tails.estimate",
    "models.classical.tail_curve": "tails.curve",
    "evaluation.diagnostics": "diagnostics",
    "evaluation.reinsurance": "booking.reinsurance",
    "evaluation.selections": "booking.selections",
}


def _new_path(name: str) -> str | None:
    own = name.removeprefix(_ROOT)
    moved = [old for old in MOVED if f"{name}.".startswith(f"{_ROOT}{old}.")]
    old = max(moved, key=len, default=None)
    return old and _ROOT + MOVED[old] + own.removeprefix(old)


class MovedModules(MetaPathFinder, Loader):
    """An old path gives the very module of the new one, so its classes are the same objects."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.startswith(_ROOT) and _new_path(name) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(str(_new_path(module.__name__)))
