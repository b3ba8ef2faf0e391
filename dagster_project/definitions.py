"""What `dagster dev` and `reserving ui` load. The home is `RESERVING_HOME`."""

from dagster_project.factory import build_definitions

defs = build_definitions()
