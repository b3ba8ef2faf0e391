"""The workbench's server and screens. What they show comes from `reserving_lib.workbench`."""
