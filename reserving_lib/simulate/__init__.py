"""Simulated portfolios whose truth is known."""

from reserving_lib.simulate.registry import SCENARIOS, simulate
from reserving_lib.simulate.scenario import Scenario

__all__ = ["SCENARIOS", "Scenario", "simulate"]
