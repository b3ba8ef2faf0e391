"""The commands that hand the booked figures on: to the committee, and to the ledger."""

from pathlib import Path
from typing import Annotated

import typer

from dagster_project.cli.app import HomeOption, app, home_given, parse_date
from dagster_project.cli.inspecting import Day


@app.command()
def pack(context: typer.Context, day: Day = None, home: HomeOption = None) -> None:
    """Write a few pages for the reserving committee, to print from a browser."""
    from reserving_lib.report import write_pack
    from reserving_lib.warehouse.home import Home

    opened = Home.open(home_given(context, home))
    typer.echo(write_pack(opened, parse_date(day, "DATE") if day else None))


@app.command()
def export(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The CSV file to write.")],
    day: Day = None,
    home: HomeOption = None,
) -> None:
    """Write all that is booked at a date as one flat file for the ledger."""
    from reserving_lib.domain.errors import InputError
    from reserving_lib.domain.queries import sql
    from reserving_lib.report import booked_results
    from reserving_lib.warehouse.home import Home

    opened = Home.open(home_given(context, home))
    with booked_results(opened, parse_date(day, "DATE") if day else None) as results:
        when = results.publication.evaluation_date
        if results.sql("FROM liabilities WHERE evaluation_date = ? LIMIT 1", [when]).empty:
            raise InputError(
                f"{when} was booked by an earlier release, which stored no liabilities."
            )
        rows = results.sql(sql("ledger_export"), {"day": when})
    rows.to_csv(file, index=False, float_format="%.2f")
    typer.echo(f"Wrote {len(rows):,} rows for {when} to {file}.")
