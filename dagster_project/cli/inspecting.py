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

    print_comparison(Home.open(home_given(context, home)), first, second, form)


@app.command()
def models(form: FormatOption = Format.table, home: HomeOption = None) -> None:
    """List the models and what they need."""
    import pyarrow as pa

    from dagster_project.cli.printing import print_table
    from reserving_lib.evaluation import recommended
    from reserving_lib.models import registry

    rows = [
        (name, ", ".join(kind.needs), "yes" if kind.quick else "", registry.describe(name))
        for name, kind in zip(
            registry.MODELS, map(registry.model_class, registry.MODELS), strict=True
        )
    ]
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

    typer.echo(to_json(audit.trace(_find(home_given(context, home), day, model, result)), 2))


@app.command()
def reproduce(
    context: typer.Context,
    day: Day = None,
    model: ModelOption = "recommended",
    result: ResultOption = None,
    home: HomeOption = None,
) -> None:
    """Compute a result again from the home's copy of the input files, and compare."""
    from reserving_lib.runs import audit
    from reserving_lib.warehouse.versions import code_version

    found = _find(home_given(context, home), day, model, result)
    if found.record.code_version != code_version():
        versions = f"{found.record.code_version}; this is {code_version()}"
        typer.echo(f"Warning: the result was made by version {versions}.", err=True)
    difference = audit.reproduce(found)
    agrees = difference <= 1e-9
    verdict = "is reproduced" if agrees else "is NOT reproduced"
    typer.echo(f"{found.id} {verdict}: the largest relative difference is {difference:.2g}.")
    raise typer.Exit(0 if agrees else 1)


def _find(home: "Path | None", day: str | None, model: str, result: str | None) -> "Result":
    from reserving_lib.runs.audit import find_result
    from reserving_lib.warehouse.home import Home

    return find_result(Home.open(home), parse_date(day, "DATE") if day else None, model, result)
