"""The command that frees a home's space."""

from typing import Annotated

import typer

from dagster_project.cli.app import HomeOption, app, home_given
from dagster_project.cli.inspecting import Format, FormatOption


@app.command()
def prune(
    context: typer.Context,
    yes: Annotated[bool, typer.Option("--yes", help="Remove them, for good.")] = False,
    form: FormatOption = Format.table,
    home: HomeOption = None,
) -> None:
    """Show the superseded results and the what-ifs and, with --yes, remove them.

    All that a current or locked figure needs to be traced and reproduced stays.
    """
    import pandas as pd
    import pyarrow as pa

    from dagster_project.cli.printing import Terminal, print_table
    from reserving_lib.warehouse import pruning
    from reserving_lib.warehouse.home import Home

    opened = Home.open(home_given(context, home))
    with opened.lock("run", Terminal().note):
        spares = pruning.spare(opened)
        rows = [(each.kind, each.name, each.bytes) for each in spares]
        table = pd.DataFrame(rows, columns=["kind", "name", "bytes"])
        if spares or form != Format.table:
            print_table(pa.Table.from_pandas(table, preserve_index=False), form)
        if yes:
            pruning.prune(spares)
    size = f"{table['bytes'].sum() / 1e6:,.1f} MB"
    said = f"Removed {size}." if yes else f"Nothing was removed. To free these {size}, add --yes."
    typer.echo(said if spares else "There is nothing to prune.", err=True)
