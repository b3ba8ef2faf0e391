"""Periods, snapshots, triangles, forecasts and settings: what all other packages speak."""
