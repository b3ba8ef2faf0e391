"""Claims reserving: `Model(options).fit(Portfolio(claims).snapshot(date)).forecast()`.

Names are imported on first use, so that the command line starts quickly.
"""

import sys
from importlib import import_module
from typing import Any

from reserving_lib.models.registry import MODELS
from reserving_lib.moved import MovedModules

sys.meta_path.insert(0, MovedModules())

_EXPORTS = {
    "Forecast": "domain.forecast",
    "InputError": "domain.errors",
    "Portfolio": "portfolio",
    "Recommended": "booking.options",
    "Recommender": "evaluation.recommended",
    "Results": "warehouse.views",
    "backtest": "evaluation.backtest",
    "backtest_workload": "evaluation.workload",
    "challenges": "evaluation.challenges",
    "nowcast": "report.nowcast",
    "scores": "evaluation.backtest",
    "Skip": "domain.errors",
    "Snapshot": "domain.snapshot",
    "Triangle": "domain.triangle",
} | {path.split(":")[1]: "models." + path.split(":")[0] for path in MODELS.values()}

__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return __all__
