"""Dagster assets, MLflow tracking and the command line."""

from dagster_project.environment import stop_telemetry

stop_telemetry()
