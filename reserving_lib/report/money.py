"""The reconciliation of the extract's money, to the cent."""

from reserving_lib.domain.facts import Facts, MoneyLine
from reserving_lib.intake.ledger.reconciliation import equations


def tables(facts: Facts) -> dict[str, list[tuple[str, str, str, str]]]:
    """Under each measure's equation, its lines: outcome, reason, rows and amount."""
    lines = facts.reconciliation
    measures = dict.fromkeys(line.measure for line in lines)
    return {
        equation: [_cells(line) for line in lines if line.measure == measure]
        for measure, equation in zip(measures, equations(lines), strict=True)
    }


def _cells(line: MoneyLine) -> tuple[str, str, str, str]:
    rows = "" if line.rows is None else f"{line.rows:,}"
    amount = "unreadable" if line.amount is None else f"{line.amount:,.2f}".replace("-", "−")
    return line.outcome.capitalize(), line.reason, rows, amount
