"""How the ultimates have moved over the evaluation dates, and how past reserves have run off."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from reserving_lib.report.content import TERMS
from reserving_lib.report.exhibits.book import Book, Exhibit, Style, divided


def history(book: Book, scope: str) -> Iterator[Exhibit]:
    if len(book.past) < 2:
        return
    style: Style = "count" if book.measure == "ibnr_count" else "amount"
    moving = {
        day: np.where(
            book.yearly(1.0 * ~np.isnan(ultimate), scope) > 0,
            book.yearly(np.nan_to_num(ultimate), scope),
            np.nan,
        )[:-1]
        for day, (_, ultimate) in book.past.items()
    }
    note = "A year that is still running grows with each period's accidents."
    yield Exhibit(
        "Each year's ultimate, by evaluation date",
        pd.DataFrame(moving, book.year_labels[:-1]),
        style,
        note,
    )

    *earlier, (come_now, ultimate_now) = (
        tuple(each[book.rows(scope)] for each in pair) for pair in book.past.values()
    )
    (to_come, come, _), rows = TERMS[book.measure], []
    for day, (come_then, ultimate_then) in zip(book.past, earlier, strict=False):
        # A period that was still running then has had further accidents since.
        ended = book.forecast.origins <= np.datetime64(day)
        rows.append(
            [
                values[:, ended].sum()
                for values in (
                    ultimate_then - come_then,
                    come_now - come_then,
                    ultimate_now - come_now,
                )
            ]
        )
    columns = [f"{to_come} then", f"{come} since", f"{to_come} now"]
    table = pd.DataFrame(rows, pd.Index(list(book.past)[:-1], name="Evaluation date"), columns)
    table["Surplus"] = table.iloc[:, 0] - table.iloc[:, 1] - table.iloc[:, 2]
    table["Surplus, as a share"] = divided(table["Surplus"].to_numpy(), table.iloc[:, 0].to_numpy())
    note = "On the accident periods that had ended by each date. A negative surplus is a shortfall."
    yield Exhibit(
        "How past reserves have run off",
        table,
        dict.fromkeys(table.columns, style) | {"Surplus, as a share": "share"},
        note,
    )
