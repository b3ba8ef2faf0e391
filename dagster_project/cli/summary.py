"""A run's closing summary."""

from datetime import date
from typing import TYPE_CHECKING

import pyarrow as pa
import typer

from dagster_project.cli.printing import Terminal, print_table
from reserving_lib.booking.bridge import STEPS
from reserving_lib.domain.queries import sql
from reserving_lib.intake.reconciliation import equations
from reserving_lib.report import CAVEATS, MOST_WARNINGS, extract, report_paths, with_models
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.views import Results

if TYPE_CHECKING:
    from dagster_project.pipeline import Outcome


def _print_booked(results: Results, day: date) -> None:
    word = (
        "Selected" if len(results.sql(sql("summary/selections"), {"day": day})) else "Recommended"
    )
    tables = {
        "From the methods to the reserve": ("bridge", {"steps": list(STEPS)}),
        "": ("cross_checks", {}),
        f"{word} at {day}": ("position", {}),
    }
    for title, (name, asked) in tables.items():
        if len(table := results.arrow(sql(f"summary/{name}"), {"day": day, **asked})):
            print_table(table, "table", title)
    for title, name in (("Parts of the reserve", "parts"), ("Totals", "totals")):
        if len(table := results.arrow(sql(f"summary/{name}"), {"day": day})):
            print_table(table, "table", title)


def conclude(home: Home, outcome: "Outcome") -> None:
    """Print the summary, and exit 1 if a fit failed."""
    terminal, day = Terminal(), outcome.dates[-1]
    with Results(home.path) as results:
        warnings = results.sql(sql("summary/warnings"), {"day": day})
        shown = MOST_WARNINGS + warnings["is_booked"].sum()
        for message in with_models(warnings[:shown]):
            terminal.warn(message)
        if len(warnings) > shown:
            terminal.warn(
                f"Single models have {len(warnings) - shown} more: reserving show warnings"
            )
        for models, reason in results.sql(sql("summary/skipped"), {"day": day}).to_numpy():
            terminal.note(f"{models} {'are each' if ',' in models else 'is'} skipped: {reason}.")
        asked: dict[str, object] = {"day": day, "codes": list(CAVEATS)}
        for (message,) in results.sql(sql("summary/notes"), asked).to_numpy():
            terminal.note(message)
        facts = results.version.facts
        for kind, count in facts.rows.items():
            other = f" ({count.not_data:,} blank, header or totals lines)" * bool(count.not_data)
            typer.echo(
                f"{kind}: {count.read:,} rows read = {count.kept:,} kept + {count.rejected:,} "
                f"rejected + {count.left_out:,} left out{other}"
            )
        for equation in equations(facts.reconciliation):
            typer.echo(equation)
        if len(tie := results.table("paid_to_date")) > 2:
            first, *between, last = tie.itertuples()
            at = results.publication.evaluation_date
            steps = "".join(
                f" {'+-'[line.amount < 0]} {abs(line.amount):,.2f} {line.reason}"
                for line in between
            )
            typer.echo(f"paid at {at}: {last.amount:,.2f} = {first.amount:,.2f} kept{steps}")
        if any(count.left_out for count in facts.rows.values()):
            for kind, reason, rows, _ in results.sql(sql("report/left_out")).to_numpy():
                typer.echo(f"{kind} left out: {rows:,}, {reason}")
        if any(count.rejected for count in facts.rows.values()):
            typer.echo("For the rejected rows and their reasons: reserving show rejects")
        typer.echo()
        if len(changes := extract.changes(results, by_segment=False)):
            print_table(pa.Table.from_pandas(changes), "table", "Against the last extract")
        if results.publication.accepted:
            typer.echo(f"{results.publication.accepted}\n")
        titles = {"ibnr_count": "Unreported claims", "total_paid": "Reserve"}
        if "payments" not in facts.provides and "case reserves" not in facts.provides:
            titles["incurred_change"] = "Ultimate less incurred"
        for measure, title in titles.items():
            asked = {"day": day, "measure": measure, "year": facts.periods.per_year}
            table = results.arrow(sql("summary/models"), asked)
            if len(table):
                used = [name for name in table.column_names if table[name].null_count < len(table)]
                print_table(table.select(used), "table", f"{title} at {day}")
        _print_booked(results, day)
    dates = len(outcome.dates)
    typer.echo(
        f"{outcome.fitted} fits made and {outcome.reused} reused, at {dates} evaluation dates."
    )
    typer.echo(f"Report: {report_paths(home, outcome.publication)[0]}")
    for failure in outcome.failures:
        typer.echo(f"Failed: {failure}", err=True)
    if outcome.failures:
        raise typer.Exit(1)
