"""extract_files -> clean_tables -> snapshot, triangles -> each model -> recommended -> backtest ->
scores, report. Neighbouring assets share a step, since a step costs more than most fits."""

import warnings
from collections.abc import Sequence
from typing import Any

import dagster as dg

from dagster_project.assets.fits import fit_assets
from dagster_project.assets.intake import intake_assets
from dagster_project.assets.results import result_assets
from dagster_project.assets.step import Steps
from dagster_project.graph import Graph

# Checks by partition are in preview, which is why the Dagster version is pinned.
warnings.filterwarnings("ignore", "Specifying a partitions_def on an AssetCheckSpec")


def build_assets(
    graph: Graph, upstream: Sequence[Any] = (), is_queued: bool = False
) -> list[dg.AssetsDefinition]:
    """A command's run is not queued, and the home's own instance takes one run at a time anyway."""
    steps = Steps(graph, graph.keys.prefix if is_queued and graph.keys.prefix else None)
    return [intake_assets(steps, upstream), fit_assets(steps), *result_assets(steps)]
