"""Every scenario by name."""

from importlib import import_module

import numpy as np

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.simulate.book_design import BOOKS
from reserving_lib.simulate.scenario import Scenario

# Name -> the module whose `generate(name, rng, size)` makes it.
SCENARIOS: dict[str, str] = {
    "demo": "demo",
    # Reverse-time hazards
    **dict.fromkeys(("alpha", "beta", "gamma", "delta", "epsilon", "crossing"), "hazards"),
    # Calendar effects
    **dict.fromkeys(("baseline", "volatile", "low-frequency", "online-reporting"), "calendars"),
    # Claim development
    **dict.fromkeys(("storm", "large-loss"), "development"),
    # Policy portfolios
    "portfolio-baseline": "portfolios",
    "exposure-drift": "portfolios",
    "exposure-shock": "portfolios",
    "intensity-drift": "portfolios",
    "intensity-shock": "portfolios",
    "mix-drift": "portfolios",
    "mix-shock": "portfolios",
    "reporting-drift": "portfolios",
    "reporting-shock": "portfolios",
    # Long-tailed books, calm or changed
    **dict.fromkeys(BOOKS, "books"),
}


def simulate(name: str, seed: int = 0, size: float = 1.0) -> Scenario:
    """Draw a simulated portfolio with its future, as a `Scenario`.

    Args:
        name: one of `SCENARIOS`. "demo" has claims, payments and policies; others are the scenarios
            of the models' papers, and the long-tailed `BOOKS`.
        seed: the same seed gives the same tables.
        size: multiplies the scenario's usual number of claims.

    Example:
        >>> scenario = simulate("demo", seed=1, size=0.05)
        >>> Portfolio(**scenario.tables, settings=scenario.settings).snapshot()
    """
    if name not in SCENARIOS:
        raise InputError(f"Unknown scenario {name!r}. {hint(name, SCENARIOS)}")
    if not 0 < size <= 10_000 or seed < 0:
        raise InputError(f"size must lie in (0, 10000] and seed be 0 or more, got {size}, {seed}.")
    module = import_module(f"reserving_lib.simulate.{SCENARIOS[name]}")
    return module.generate(name, np.random.default_rng(seed), size)
