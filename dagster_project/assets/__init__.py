"""extract_files -> clean_tables -> snapshot, triangles -> each model -> recommended -> backtest ->
scores, report. Neighbouring assets share a step, since a step costs more than most fits."""

import warnings

import dagster as dg

from dagster_project.assets.fits import fit_assets
from dagster_project.assets.intake import intake_assets
from dagster_project.assets.results import result_assets, summarise
from dagster_project.graph import Graph

# Checks by partition are in preview, which is why the Dagster version is pinned.
warnings.filterwarnings("ignore", "Specifying a partitions_def on an AssetCheckSpec")


def build_assets(graph: Graph) -> list[dg.AssetsDefinition]:
    return [intake_assets(graph), fit_assets(graph), *result_assets(graph), summarise]
