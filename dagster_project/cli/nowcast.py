"""The command for the days between two evaluations."""

from pathlib import Path
from typing import Annotated

import typer

from dagster_project.cli.app import HomeOption, app, home_given, parse_date
from dagster_project.cli.inspecting import Format, FormatOption

_MOST_ROWS = 40  # for people; beyond that they get the total alone


@app.command()
def nowcast(
    context: typer.Context,
    day: Annotated[
        str | None, typer.Argument(metavar="[DAY]", help="By default the extract's last.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Names the files; by default the home's.")
    ] = None,
    form: FormatOption = Format.table,
    home: HomeOption = None,
) -> None:
    """Roll the booked figures forward on today's extract. It books nothing."""
    import pyarrow as pa

    from dagster_project.cli.printing import Terminal, print_table
    from reserving_lib.report import nowcast as today

    when, terminal = parse_date(day, "DAY") if day else None, Terminal()
    table = today.nowcast(home_given(context, home), when, config, terminal.warn)
    if form != Format.table:
        dated = table.assign(since=table["since"].dt.date, day=table["day"].dt.date)
        return print_table(pa.Table.from_pandas(dated, preserve_index=False), form)
    if len(table) > _MOST_ROWS:
        table = table[table["segment"] == "(all)"]
        terminal.note("For each segment, use --format csv.")
    for title, rows in today.in_words(table).items():
        print_table(pa.Table.from_pandas(rows, preserve_index=False), form, title)
    typer.echo("Nothing was booked.")
