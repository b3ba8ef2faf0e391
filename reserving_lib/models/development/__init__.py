"""Claim-by-claim reserving (Crevecoeur 2020, chapters 3 and 4), and its building blocks.

Names are imported on first use, so that listing the models stays quick.
"""

from importlib import import_module
from typing import Any

_MODULES = {
    "families": ("Bernoulli", "Gamma", "LogitNormal", "Poisson", "PowerNormal", "Share"),
    "extremes": ("pareto_qq", "pareto_qq_chart", "weighted_hill"),
    "hierarchy": ("Hierarchy", "shift_weights"),
    "layers": ("Layer",),
    "learners": ("GLM", "Boosted"),
}

__all__ = sorted(name for names in _MODULES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
