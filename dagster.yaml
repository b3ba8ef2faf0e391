# Read by a plain `dagster dev` when DAGSTER_HOME is not set. A home folder has its own.
telemetry:
  enabled: false
nux:
  enabled: false
