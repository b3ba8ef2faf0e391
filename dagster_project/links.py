"""Where Dagster's links to MLflow lead. `reserving ui` may serve it on another port each time."""

import re

import dagster as dg

from dagster_project.graph import Graph
from dagster_project.instance import open_instance
from dagster_project.lineage import latest_records
from dagster_project.mlflow_store import page_address
from reserving_lib.warehouse.home import Home

_SERVED = r"^http://127\.0\.0\.1:\d+(?=/#/)"


def relink(home: Home, graph: Graph) -> None:
    """Report the latest materializations again, with the present address in their links.

    All go again in their old order, which is what Dagster tells the stale ones by.
    """
    address = page_address(home)
    with home.lock("run"), open_instance(home) as instance:
        ours = map(graph.keys.key, (*graph.parents, "scores", "report"))
        records = [record for key in ours for record in latest_records(instance, key)]
        is_due = False
        for record in sorted(records, key=lambda record: record.timestamp):
            if (event := record.asset_materialization) is None:
                continue
            metadata = dict(event.metadata)
            if link := metadata.get("mlflow"):
                metadata["mlflow"] = dg.MetadataValue.url(re.sub(_SERVED, address, str(link.value)))
                is_due |= metadata["mlflow"] != link
            if is_due:
                instance.report_runless_asset_event(
                    dg.AssetMaterialization(
                        event.asset_key, None, metadata, event.partition, event.tags
                    )
                )
