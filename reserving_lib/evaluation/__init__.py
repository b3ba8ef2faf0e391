"""Backtests, scores and the recommended blend."""
