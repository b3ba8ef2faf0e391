"""Picks, their preview and their booking. The screens are in `dagster_project.workbench`."""
