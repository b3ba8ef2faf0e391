"""Runs a what-if, which needs no Dagster since it books nothing, and prints a comparison."""

from pathlib import Path

import pyarrow as pa
import typer

from dagster_project.cli.printing import Terminal, print_table
from dagster_project.mending import mend
from dagster_project.workers import pool_for
from reserving_lib.domain.settings import Settings
from reserving_lib.report import extract
from reserving_lib.runs import what_ifs
from reserving_lib.runs.checking import check_models
from reserving_lib.runs.extracts import review
from reserving_lib.runs.rolling import standing_plan
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.versions import data_version


def try_out(name: str, settings: Settings, given: Path | None, new_history: bool) -> None:
    check_models(settings)
    home, terminal = Home.open(given), Terminal()
    with home.lock("run", terminal.note):
        mend(home, terminal.warn)
        works = what_ifs.plan_what_if(home, name, settings, notes := list[str](), new_history)
        for note in notes:
            terminal.note(note)
        plan, models = works[0].plan, works[0].plan.models
        for finding in data_version(home, plan.data_version).facts.findings:
            terminal.warn(finding.message)
        if plan.data_version != standing_plan(home).data_version:
            beside = review(home, plan.settings, plan.data_version, only_tried=True)
            for warning in extract.compared(home, beside.changes, beside.stops):
                terminal.warn(warning)
        with pool_for(home, plan, settings.run, terminal) as pool:
            blend, fitted = what_ifs.store_what_if(works, pool)
    for warning in blend.record.warnings:
        terminal.warn(warning)
    print_comparison(home, name, None, "table", totals_only=True)
    typer.echo(f"{fitted} fits made and {len(works) * len(models) - fitted} reused.")
    typer.echo(f"The booked results are as they were. By year: reserving compare {name}")
    records = [found.record for work in works for m in models if (found := work.stored(m))]
    if failed := [record for record in records if record.status == "failed"]:
        for each in failed:
            typer.echo(f"Failed: {each.model} at {each.evaluation_date}: {each.reason}", err=True)
        raise typer.Exit(1)


def print_comparison(
    home: Home, first: str, second: str | None, form: str, totals_only: bool = False
) -> None:
    sides = what_ifs.sides(home, first, second)
    figures, differences = what_ifs.side_by_side(*sides), what_ifs.differences(*sides)
    if totals_only:
        figures = figures[figures.pop("accident_year") == "(all)"]
    print_table(pa.Table.from_pandas(figures, preserve_index=False), form)
    if form == "table" and len(differences):
        print_table(pa.Table.from_pandas(differences, preserve_index=False), form)
    else:
        lines = [f"{name}: {old}; {new}" for name, old, new in differences.to_numpy()]
        typer.echo("\n".join(lines) or "The data and the settings are the same.", err=True)
