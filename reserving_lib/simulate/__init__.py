"""Simulated portfolios whose truth is known."""

from reserving_lib.simulate.book_design import BOOKS
from reserving_lib.simulate.books import simulate_book
from reserving_lib.simulate.registry import SCENARIOS, simulate
from reserving_lib.simulate.scenario import Scenario

__all__ = ["BOOKS", "SCENARIOS", "Scenario", "simulate", "simulate_book"]
