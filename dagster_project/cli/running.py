"""The commands that compute or write something."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dagster_project.cli.app import HomeOption, app, home_given, parse_date
from reserving_lib.domain.errors import InputError

if TYPE_CHECKING:
    from reserving_lib.domain.settings import Settings
    from reserving_lib.warehouse.home import Home


def _text(metavar: str, explanation: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=explanation)


Models = Annotated[str | None, _text("A,B|all", "Models to fit; by default the quick ones.")]
Jobs = Annotated[int | None, _text("N", "Processes to work in; by default one a core.")]
Dask = Annotated[str | None, _text("ADDRESS", "Send the dates to this Dask scheduler.")]
Files = Annotated[list[str] | None, _text("FILE", "A file or pattern; may be repeated.")]


def _listed(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",") if part.strip()]


def _paths(patterns: list[str] | None) -> list[str] | None:
    return (
        [str(Path(pattern).expanduser().absolute()) for pattern in patterns] if patterns else None
    )


@app.command()
def run(
    context: typer.Context,
    claims: Annotated[list[str] | None, typer.Argument(help="Claims files or patterns.")] = None,
    config: Annotated[Path | None, _text("FILE", "A reserving.toml.")] = None,
    triangles: Annotated[list[str] | None, _text("FILE", "Triangles in place of claims.")] = None,
    cumulative: Annotated[
        bool | None, typer.Option("--cumulative/--incremental", help="How the triangles count.")
    ] = None,
    payments: Files = None,
    policies: Files = None,
    exposure: Files = None,
    features: Annotated[str | None, _text("A,B", "Columns of the claims to model on.")] = None,
    segments: Annotated[
        list[str] | None,
        typer.Option(
            "--segment",
            metavar="COLUMN",
            help="Reserve each of its values apart. Repeat it for several columns.",
        ),
    ] = None,
    grain: Annotated[str | None, _text("GRAIN", "month, quarter, half-year or year.")] = None,
    origin_grain: Annotated[str | None, _text("GRAIN", "Of accident periods, if coarser.")] = None,
    tail: Annotated[str | None, _text("FACTOR|fitted", "Payments past the edge.")] = None,
    start: Annotated[str | None, _text("DATE", "Leave out earlier accidents.")] = None,
    extracted: Annotated[str | None, _text("DATE", "The data are complete up to here.")] = None,
    as_of: Annotated[str | None, _text("DATE", "The evaluation date.")] = None,
    history: Annotated[int | None, _text("N", "Earlier dates to fit for the backtest.")] = None,
    models: Models = None,
    seed: Annotated[int | None, _text("N", "The seed of all random draws.")] = None,
    jobs: Jobs = None,
    dask: Dask = None,
    what_if: Annotated[str | None, _text("NAME", "Store beside the booked results.")] = None,
    accept_changes: Annotated[
        str | None, _text("REASON", "Let this extract through, though its history has changed.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Read an extract, fit, backtest, recommend a reserve and write the report.

    Without files or --config it takes ./reserving.toml, else the home's last settings.
    """
    home = home_given(context, home)
    has_files = bool(claims or triangles)
    if not (config or has_files) and Path("reserving.toml").is_file():
        typer.echo("Using ./reserving.toml.", err=True)
        config = Path("reserving.toml")
    settings = _base_settings(config, has_files, home).changed(
        claims={"files": _paths(claims), "features": _listed(features)},
        triangles={"files": _paths(triangles), "cumulative": cumulative},
        payments={"files": _paths(payments)},
        policies={"files": _paths(policies)},
        exposure={"files": _paths(exposure)},
        data={
            "start": start and parse_date(start, "--start"),
            "extracted": extracted and parse_date(extracted, "--extracted"),
        },
        valuation={
            "segment": segments[0] if segments and len(segments) == 1 else segments or None,
            "grain": grain,
            "origin_grain": origin_grain,
            "tail": tail,
            "as_of": as_of and parse_date(as_of, "--as-of"),
            "history": history,
            "seed": seed,
        },
        models={"use": _listed(models)},
        run={"jobs": jobs, "dask": dask},
    )
    if what_if is None:
        _run(settings, home, history is not None, as_of is not None, accept_changes, config)
    elif accept_changes is not None:
        raise InputError(
            "A what-if books nothing and is never stopped: leave --accept-changes out."
        )
    else:
        from dagster_project.cli.what_ifs import try_out

        try_out(what_if, settings, home, history is not None)


def _base_settings(config: Path | None, has_files: bool, home: Path | None) -> "Settings":
    from reserving_lib.domain.settings import Settings
    from reserving_lib.runs.rolling import stored_settings
    from reserving_lib.warehouse.home import Home, has_results, home_path

    if config or has_files:
        return Settings.load(config) if config else Settings()
    if not has_results(home):
        return Settings()
    typer.echo(f"Using the settings of the last run in {home_path(home)}.", err=True)
    return stored_settings(Home.open(home))


def _run(
    settings: "Settings",
    given: Path | None,
    new_history: bool,
    has_as_of: bool,
    accept: str | None = None,
    config: Path | None = None,
) -> None:
    from dagster_project.cli.summary import conclude
    from reserving_lib.intake.database import one_reading
    from reserving_lib.runs.checking import check_models
    from reserving_lib.warehouse.home import Home
    from reserving_lib.warehouse.versions import find_extract
    from reserving_lib.workbench.settings_file import remember

    check_models(settings)
    with one_reading():
        find_extract(settings)
        with _session(Home.open(given, create=True), settings.run.jobs) as held:
            from dagster_project import pipeline

            outcome = pipeline.run(held, settings, new_history, has_as_of, accept)
    if config:
        remember(held.home, config)
    conclude(held.home, outcome)


def _session(home: "Home", jobs: int | None) -> Any:
    """Enter it before Dagster is imported, so that MLflow starts meanwhile."""
    from dagster_project.cli.printing import Terminal
    from dagster_project.session import session

    return session(home, Terminal(), jobs)


@app.command()
def demo(
    context: typer.Context,
    seed: Annotated[int, _text("N", "The seed of the simulated portfolio.")] = 0,
    models: Models = None,
    history: Annotated[int | None, _text("N", "Earlier dates to fit for the backtest.")] = None,
    jobs: Jobs = None,
    home: HomeOption = None,
) -> None:
    """Simulate a motor and liability portfolio, and run the main job on it."""
    from reserving_lib.domain.settings import Settings
    from reserving_lib.runs.rolling import stored_settings
    from reserving_lib.simulate import simulate
    from reserving_lib.warehouse.home import Home

    opened = Home.open(home_given(context, home), create=True)
    folder = opened.path.resolve() / "demo"
    if opened.published() and stored_settings(opened).claims.files != (str(folder / "claims.csv"),):
        raise InputError(f"{opened.path} holds your own results. Give the demo another --home.")
    scenario = simulate("demo", seed)
    scenario = replace(scenario, settings=scenario.settings | {"payments": {"currency": "EUR"}})
    with opened.lock("run"):
        config = scenario.as_extracted(scenario.settings["data"]["extracted"]).write(folder)
    typer.echo(f"Simulated an extract in {folder}.", err=True)
    changes: dict[str, Any] = {
        "models": {"use": _listed(models)},
        "valuation": {"history": history},
    }
    settings = Settings.load(config).changed(run={"jobs": jobs}, **changes)
    # Another seed is another book, which is no fault in a demo.
    _run(settings, opened.path, True, False, f"the demo, with seed {seed}", config)
    where = f" --home {given}" if (given := home_given(context, home)) else ""
    typer.echo(f"To pick factors and book in the browser: reserving review{where}")


@app.command()
def backfill(
    context: typer.Context,
    first: Annotated[str, _text("DATE", "The start of the range.", "--from")],
    last: Annotated[str, _text("DATE", "The end of the range.", "--to")],
    models: Models = None,
    jobs: Jobs = None,
    dask: Dask = None,
    force: Annotated[bool, typer.Option("--force", help="Refit what is already stored.")] = False,
    home: HomeOption = None,
) -> None:
    """Fit every evaluation date in a range, on the home's data and settings."""
    from dagster_project.cli.summary import conclude
    from reserving_lib.runs.rolling import shown_plan
    from reserving_lib.warehouse.home import Home

    days = parse_date(first, "--from"), parse_date(last, "--to")
    opened = Home.open(home_given(context, home))
    changes: dict[str, Any] = {
        "models": {"use": _listed(models)},
        "run": {"jobs": jobs, "dask": dask},
    }
    with _session(opened, shown_plan(opened).settings.changed(**changes).run.jobs) as held:
        from dagster_project import pipeline

        asked = shown_plan(opened).settings.changed(**changes)  # another run may have ended since
        outcome = pipeline.backfill(held, *days, asked, force)
    conclude(opened, outcome)


@app.command()
def init(
    files: Annotated[list[str], typer.Argument(help="Claims, payments, policy or triangle files.")],
    out: Annotated[Path, _text("FILE", "Where to write.")] = Path("reserving.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    home: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Write a commented reserving.toml with the columns and formats that are recognised."""
    from reserving_lib.intake.template import FILL_IN, settings_template
    from reserving_lib.warehouse.atomic import write_text

    if out.exists() and not force:
        raise InputError(f"{out} exists. Choose another with --out, or replace it with --force.")
    text, works = settings_template(files, out.absolute().parent, typer.echo)
    write_text(out.absolute(), text)
    advice = "Check it, then" if works else f"Complete the lines marked {FILL_IN}, then"
    typer.echo(f"Wrote {out}. {advice}: reserving run --config {out}")


@app.command()
def simulate(
    scenario: Annotated[str, typer.Argument(help="A scenario; an unknown name lists them.")],
    out: Annotated[Path, _text("DIR", "Where to write the files.")],
    seed: Annotated[int, _text("N", "The seed.")] = 0,
    size: Annotated[float, _text("X", "Multiplies the number of claims.")] = 1.0,
    home: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Write a scenario's input files, the future included, and their reserving.toml."""
    from reserving_lib import simulate as scenarios

    config = scenarios.simulate(scenario, seed, size).write(out)
    typer.echo(f"Wrote {out}. Next: reserving run --config {config}")


@app.command()
def report(
    context: typer.Context,
    home: HomeOption = None,
    segment: Annotated[
        str | None, typer.Option(help="Write a workbook for this one segment instead.")
    ] = None,
) -> None:
    """Rebuild the HTML report and the Excel workbook from the stored results."""
    if segment is not None:
        from reserving_lib.report import write_segment_workbook
        from reserving_lib.warehouse.views import Results

        with Results(home_given(context, home)) as results:
            typer.echo(write_segment_workbook(results, segment))
        return
    for path in write_last_reports(home_given(context, home)):
        typer.echo(path)


def write_last_reports(home: Path | None) -> tuple[Path, Path]:
    from reserving_lib.report import write_reports
    from reserving_lib.warehouse.views import Results

    with Results(home) as results:
        return write_reports(results, lambda text: typer.echo(f"Warning: {text}", err=True))


@app.command()
def ui(
    context: typer.Context,
    port: Annotated[int, typer.Option(min=1, max=65535, help="Dagster's port.")] = 3000,
    mlflow_port: Annotated[int, typer.Option(min=1, max=65535, help="MLflow's port.")] = 5000,
    schedule: Annotated[bool, typer.Option("--schedule", help="Turn the schedule on.")] = False,
    sensor: Annotated[bool, typer.Option("--sensor", help="Turn the extract sensor on.")] = False,
    nowcast: Annotated[
        bool, typer.Option("--nowcast", help="Turn the monthly nowcast on.")
    ] = False,
    home: HomeOption = None,
) -> None:
    """Serve Dagster, its daemon and MLflow on 127.0.0.1 until Ctrl-C."""
    from reserving_lib.warehouse.home import Home

    opened = Home.open(home_given(context, home))

    from dagster_project.servers import serve

    automation = ["schedule"] * schedule + ["sensor"] * sensor + ["nowcast"] * nowcast
    serve(opened, port, mlflow_port, automation, typer.echo)
