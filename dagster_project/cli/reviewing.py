"""The command that serves the workbench."""

from pathlib import Path
from typing import Annotated

import typer

from dagster_project.cli.app import HomeOption, app, home_given


@app.command()
def review(
    context: typer.Context,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where picks are booked; by default the last run's."),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="By default 8050, or else a free one.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Serve the workbench on 127.0.0.1 until Ctrl-C: pick factors and methods, book and lock."""
    from reserving_lib.domain.settings import Settings

    if config:
        Settings.load(config)

    from dagster_project.workbench.server import serve

    serve(home_given(context, home), config, port, typer.echo)
