"""extract_files -> clean_tables -> snapshot, triangles -> each model -> recommended, backtest ->
scores, report. Neighbouring assets share a step, since a step costs more than most fits."""

from dagster_project.assets.fits import fit_date
from dagster_project.assets.intake import read_extract
from dagster_project.assets.results import blend_and_score, summarise

ASSETS = [read_extract, fit_date, blend_and_score, summarise]
