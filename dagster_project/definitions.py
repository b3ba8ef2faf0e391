"""What `dagster dev` and `reserving ui` load. The home is `RESERVING_HOME`."""

import dagster as dg

from dagster_project.factory import build_definitions

defs = dg.Definitions.merge(build_definitions(), dg.Definitions(executor=dg.in_process_executor))
