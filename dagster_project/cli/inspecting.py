"""The commands that only read."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from dagster_project.cli.app import HomeOption, app, home_given, parse_date

if TYPE_CHECKING:
    from pathlib import Path

    from reserving_lib.warehouse.results import Result


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="csv and json are unrounded.")]
Day = Annotated[str | None, typer.Argument(metavar="[DATE]", help="By default the last run's.")]
ModelOption = Annotated[str, typer.Option(metavar="NAME")]
ResultOption = Annotated[str | None, typer.Option(metavar="ID", help="A row of fits_history.")]


@app.command()
def show(
    context: typer.Context,
    table: Annotated[str, typer.Argument(help="Such as reserves, ultimates, scores or rejects.")],
    form: FormatOption = Format.table,
    home: HomeOption = None,
) -> None:
    """Print a result table."""
    from dagster_project.cli.printing import print_table
    from reserving_lib.warehouse.views import Results

    with Results(home_given(context, home)) as results:
        print_table(results.arrow(results.query_for(table)), form)


@app.command()
def sql(
    context: typer.Context,
    query: Annotated[str, typer.Argument(help="DuckDB SQL over the result tables.")],
    form: FormatOption = Format.table,
    home: HomeOption = None,
) -> None:
    """Print the result of a query."""
    from dagster_project.cli.printing import print_table
    from reserving_lib.warehouse.views import Results

    with Results(home_given(context, home)) as results:
        print_table(results.arrow(query), form)


@app.command()
def compare(
    context: typer.Context,
    first: Annotated[str, typer.Argument(metavar="NAME|DATE")],
    second: Annotated[str | None, typer.Argument(metavar="[NAME|DATE]")] = None,
    form: FormatOption = Format.table,
    home: HomeOption = None,
) -> None:
    """Set a what-if against the booked figure, or any two what-ifs or evaluation dates."""
    from dagster_project.cli.what_ifs import print_comparison
    from reserving_lib.warehouse.home import Home
    from reserving_lib.workbench import draft

    opened = Home.open(home_given(context, home))
    if draft.NAME in (first.casefold(), (second or "").casefold()) and draft.exists(opened):
        draft.store_as_what_if(opened, lambda text: typer.echo(text, err=True))
    print_comparison(opened, first, second, form)


@app.command()
def models(form: FormatOption = Format.table, home: HomeOption = None) -> None:
    """List the models and what they need."""
    import pyarrow as pa

    from dagster_project.cli.printing import print_table
    from reserving_lib.booking import options as recommended
    from reserving_lib.models import registry

    rows = [
        (
            name,
            ", ".join(kind.needs),
            "yes" * (kind.quick and name in registry.MODELS),
            registry.describe(name),
        )
        for name in registry.names()
        for kind in [registry.model_class(name)]
    ]
    rows += [(name, "", "", problem) for name, problem in registry.unusable().items()]
    rows.append((recommended.NAME, "", "always", recommended.DESCRIPTION))
    names = ["model", "needs", "default", "description"]
    print_table(pa.table(list(zip(*rows, strict=True)), names=names), form)


@app.command()
def trace(
    context: typer.Context,
    day: Day = None,
    model: ModelOption = "recommended",
    result: ResultOption = None,
    home: HomeOption = None,
) -> None:
    """Print, as JSON, the files, settings, code, seed and runs behind a result."""
    from reserving_lib.domain.serialise import to_json
    from reserving_lib.runs import audit

    found = find_result(home_given(context, home), day, model, result)
    typer.echo(to_json(audit.trace(found), 2))


def find_result(home: "Path | None", day: str | None, model: str, result: str | None) -> "Result":
    from reserving_lib.runs import audit
    from reserving_lib.warehouse.home import Home

    when = parse_date(day, "DATE") if day else None
    return audit.find_result(Home.open(home), when, model, result)
