"""The commands that sign a figure, and that prove it."""

from contextlib import ExitStack, suppress
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dagster_project.cli.app import HomeOption, app, home_given, parse_date
from dagster_project.cli.inspecting import Day, ModelOption, ResultOption, find_result
from dagster_project.cli.running import write_last_reports

if TYPE_CHECKING:
    from reserving_lib.warehouse.home import Home

Date = Annotated[str, typer.Argument(metavar="DATE")]
_MOST_NAMED = 50


def _say(text: str) -> None:
    typer.echo(text, err=True)


@app.command()
def lock(
    context: typer.Context,
    day: Date,
    reason: Annotated[
        str, typer.Option(metavar="TEXT", help="Kept in the audit trail.")
    ] = "closed",
    home: HomeOption = None,
) -> None:
    """Lock a closed evaluation date: no later run changes its figures, and its files are sealed.

    It prints the figure, and refuses if a run changes that while it waits.
    """
    _set_lock(home_given(context, home), day, reason)


@app.command()
def unlock(context: typer.Context, day: Date, home: HomeOption = None) -> None:
    """Let runs change a locked evaluation date again."""
    _set_lock(home_given(context, home), day, None)


def _set_lock(home: Path | None, day: str, reason: str | None) -> None:
    from reserving_lib.report import write_signed_reports
    from reserving_lib.runs.audit import set_lock
    from reserving_lib.runs.changes import headline
    from reserving_lib.warehouse.home import Home

    opened, when = Home.open(home), parse_date(day, "DATE")
    set_lock(opened, when, reason, _say)
    typer.echo(f"{day} is {'unlocked' if reason is None else 'locked'}.")
    if reason is not None and "recommended" in (current := opened.current()).dates[when].results:
        typer.echo(f"Signed: {headline(opened, current, when)}.")
        typer.echo(f"Report as signed: {write_signed_reports(opened, when)[0]}")
        if when == current.evaluation_date:
            write_last_reports(home)


@app.command()
def reproduce(
    context: typer.Context,
    day: Day = None,
    model: ModelOption = "recommended",
    result: ResultOption = None,
    home: HomeOption = None,
) -> None:
    """Compute a result again from the home's copy of the input files, and compare every table."""
    from reserving_lib.runs import reproduction
    from reserving_lib.warehouse.versions import code_version

    found = find_result(home_given(context, home), day, model, result)
    if found.record.code_version != code_version():
        versions = f"{found.record.code_version}; this is {code_version()}"
        _say(f"Warning: the result was made by version {versions}.")
    if damage := reproduction.damage_to(found):
        typer.echo(f"{found.id} is NOT reproduced: " + "\n".join(map(str, damage)))
        raise typer.Exit(1)
    differences = reproduction.reproduce(found)
    apart = [name for name, size in differences.items() if size > reproduction.TOLERANCE]
    verdict = "is NOT reproduced" if apart else "is reproduced"
    largest = max(differences.values())
    how = f"the largest relative difference is {largest:.2g}"
    typer.echo(f"{found.id} {verdict}: {how if isfinite(largest) else 'its rows differ'}.")
    typer.echo(
        f"These differ: {', '.join(apart)}." if apart else f"Compared: {', '.join(differences)}."
    )
    raise typer.Exit(1 if apart else 0)


@app.command()
def verify(
    context: typer.Context,
    repair: Annotated[
        bool, typer.Option("--repair", help="First make again what gives the same figures.")
    ] = False,
    home: HomeOption = None,
) -> None:
    """Check every stored file against its hash, and every lock against its seals.

    It exits 0 only if the home is sound, and otherwise names each file.
    """
    from reserving_lib.warehouse import verification
    from reserving_lib.warehouse.home import Home, home_path

    path, verdict = home_path(home_given(context, home)), verification.Verdict()
    if opened := verdict.attempt(Home.open, path):
        with ExitStack() as stack:
            with suppress(*[OSError] * (not repair)):  # an auditor's copy may be read-only
                stack.enter_context(opened.lock("run", _say))
            if repair:
                _repair(opened)
            verdict = verdict.attempt(verification.verify, opened) or verdict
    for damage in list(verdict.damage.values())[:_MOST_NAMED]:
        typer.echo(damage)
    if verdict.first_seen:
        typer.echo(
            f"{verdict.first_seen:,} files are of an earlier format, and got their hashes when "
            "first seen. For damage from before then, use `reserving reproduce`."
        )
    if verdict.damage:
        typer.echo(f"{path} is NOT sound. Missing or damaged: {len(verdict.damage):,}.")
        raise typer.Exit(1)
    typer.echo(f"{path} is sound: {verdict.files:,} files match their hashes.")


def _repair(home: "Home") -> None:
    from dagster_project.mending import mend
    from reserving_lib.domain.errors import InputError
    from reserving_lib.report import write_reports
    from reserving_lib.runs.repair import refit_lost
    from reserving_lib.warehouse.views import Results

    try:
        mend(home, _say, whole=True)
        if home.published():
            refit_lost(home)
            with Results(home.path) as results:
                write_reports(results, _say, again=False)
    except InputError as error:
        _say(f"Not repaired: {error}")
