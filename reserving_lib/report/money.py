"""The reconciliation of the extract's money, to the cent."""

from reserving_lib.domain.facts import Facts, MoneyLine
from reserving_lib.intake.reconciliation import equations
from reserving_lib.warehouse.views import Results


def tables(facts: Facts) -> dict[str, list[tuple[str, str, str, str]]]:
    """Under each measure's equation, its lines: outcome, reason, rows and amount."""
    lines = facts.reconciliation
    measures = dict.fromkeys(line.measure for line in lines)
    return {
        equation: [_cells(line) for line in lines if line.measure == measure]
        for measure, equation in zip(measures, equations(lines), strict=True)
    }


def paid_to_date(results: Results) -> list[tuple[str, str]]:
    """From the paid that was kept to that of the evaluation date: each line's reason and amount."""
    lines = results.table("paid_to_date")
    return [(line.reason, _cents(line.amount)) for line in lines.itertuples()]


def _cents(amount: float) -> str:
    return f"{amount:,.2f}".replace("-", "−")


def _cells(line: MoneyLine) -> tuple[str, str, str, str]:
    rows = "" if line.rows is None else f"{line.rows:,}"
    amount = "unreadable" if line.amount is None else _cents(line.amount)
    return line.outcome.capitalize(), line.reason, rows, amount
