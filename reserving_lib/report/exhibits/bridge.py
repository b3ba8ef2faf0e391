"""The bridge by accident year: from the weighted methods to the booked reserve."""

from collections.abc import Iterator

import pandas as pd

from reserving_lib.booking.bridge import STEPS
from reserving_lib.domain.arrays import Floats
from reserving_lib.report.exhibits.book import Book, Exhibit, remembered

TITLES = {step: step.replace("_", " ").capitalize() for step in STEPS}
TITLES["method"] = "Weighted methods"


@remembered
def by_model(book: Book, step: str, column: str) -> dict[str, Floats]:
    """The weights or the amounts of one step, each (segments, origins)."""
    rows = book.table("reserve_bridge")
    groups = rows[rows["step"] == step].groupby("model")
    return {str(model): book.placed(own, column, 0.0) for model, own in groups}


@remembered
def by_step(book: Book) -> dict[str, Floats]:
    keys = ["step", "segment", "accident_period"]
    sums = book.table("reserve_bridge").groupby(keys, as_index=False)["amount"].sum()
    found = {step: book.placed(own, "amount", 0.0) for step, own in sums.groupby("step")}
    return {step: found[step] for step in STEPS if step in found}


def bridge(book: Book, scope: str) -> Iterator[Exhibit]:
    steps = {TITLES[step]: book.yearly(amounts, scope) for step, amounts in by_step(book).items()}
    columns = {title: amounts for title, amounts in steps.items() if amounts.any()}
    if len(columns) > 1:
        table = pd.DataFrame(columns | {"Reserve": sum(columns.values())}, book.year_labels)
        yield Exhibit("From the methods to the reserve", table, summary_rows=1)
