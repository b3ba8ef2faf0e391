"""The steps of a run as plain functions on a home folder. Dagster assets wrap them."""
