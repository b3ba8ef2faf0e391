"""The command group, its shared options, and how errors become exit codes."""

import sqlite3
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from reserving_lib.domain.errors import InputError, RunError, is_interruption


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (InputError, RunError) as error:
            typer.echo(f"Error: {error}", err=True)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        except BaseException as error:
            if is_interruption(error):
                typer.echo("Stopped. Stored results are intact: run again to go on.", err=True)
                raise typer.Exit(130) from None
            # SQLAlchemy wraps the errors of Dagster's database.
            cause = getattr(error, "orig", error)
            if not isinstance(cause, OSError | sqlite3.DatabaseError):
                raise
            if type(cause) is sqlite3.DatabaseError:
                advice = "`reserving verify` names the file. Stored results are intact."
                typer.echo(f"Error: Dagster's store is damaged ({cause}). {advice}", err=True)
                raise typer.Exit(1) from None
            typer.echo(
                f"Error: a file could not be read or written: {cause}. Stored results are intact. "
                "Check the free space and the permissions, then run again.",
                err=True,
            )
            raise typer.Exit(1) from None


app = typer.Typer(
    cls=_Commands,
    help="Backtested IBNR and RBNS reserves from a claims extract.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

HomeOption = Annotated[
    Path | None,
    typer.Option("--home", metavar="DIR", help="Else RESERVING_HOME, else ./reserving_home."),
]


def parse_date(text: str, what: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{what} must be a date like 2024-12-31, got {text!r}.") from None


def home_given(context: typer.Context, home: Path | None) -> Path | None:
    """`--home` may stand after the command or before it."""
    return home or context.obj


@app.callback()
def _options(context: typer.Context, home: HomeOption = None) -> None:
    context.obj = home
