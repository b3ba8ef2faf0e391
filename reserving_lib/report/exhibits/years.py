"""Exhibits by accident year: the reserve, every method's ultimate, the weights and the rates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from reserving_lib.booking.options import NAME
from reserving_lib.domain.arrays import Floats
from reserving_lib.report.exhibits.book import Book, Exhibit, Style, divided


def by_year(book: Book, scope: str) -> Iterator[Exhibit]:
    def own(column: str) -> Floats:
        return book.yearly(book.of_model(NAME, column), scope)

    low, high = np.quantile(
        book.yearly(book.forecast.flows[book.measure].by_origin, scope), [0.05, 0.95], axis=0
    )
    ultimate, claims = own("ultimate"), own("reported_count") + own("ibnr_count")
    if book.measure == "ibnr_count":
        columns = {
            "Reported": own("reported_count"),
            "Unreported": own("ibnr_count"),
            "5%": low,
            "95%": high,
            "Ultimate": claims,
        }
        yield _exhibit(book, "Claims", columns, "count")
    else:
        columns = {
            "Paid": own("paid"),
            "Case reserves": own("case_reserve"),
            "Reserve": own("reserve"),
        }
        if book.measure == "incurred_change":
            columns = {"Incurred": own("incurred"), "To develop": ultimate - own("incurred")}
        yield _exhibit(book, "Reserve", columns | {"5%": low, "95%": high, "Ultimate": ultimate})
        columns = {
            "IBNR: ultimate less incurred": ultimate - own("incurred"),
            "Pure IBNR: unreported claims": own("ibnr"),
            "RBNS: reported claims": own("rbns"),
            "RBNS less case reserves": own("rbns") - own("case_reserve"),
            "Tail": own("tail"),
        }
        yield _exhibit(book, "What the reserve is made of", columns)
    yield from methods(book, scope)
    premium = book.yearly(book.earned("premium"), scope)
    exposure = book.yearly(book.earned("exposure"), scope)
    rates = {
        "Premium": premium,
        "Loss ratio": divided(ultimate, premium),
        "Exposure": exposure,
        "Reported claims": own("reported_count"),
        "Ultimate claims": claims,
        "Frequency": divided(claims, exposure),
        "Average cost": divided(ultimate, claims),
    }
    styles: dict[str, Style] = {
        "Loss ratio": "share",
        "Frequency": "factor",
        "Average cost": "cost",
    }
    styles |= dict.fromkeys(("Exposure", "Reported claims", "Ultimate claims"), "count")
    if any(np.isfinite(rates[name]).any() for name in ("Loss ratio", "Frequency", "Average cost")):
        yield _exhibit(book, "Loss ratios, frequencies and average costs", rates, styles)


def _exhibit(
    book: Book,
    title: str,
    columns: dict[str, Floats],
    style: Style | dict[str, Style] = "amount",
    note: str = "",
) -> Exhibit:
    table = pd.DataFrame(columns, book.year_labels).dropna(axis=1, how="all")
    return Exhibit(title, table, style, note, summary_rows=1)


def methods(book: Book, scope: str) -> Iterator[Exhibit]:
    counting, rows = book.measure == "ibnr_count", book.rows(scope)

    def ultimate(model: str) -> Floats:
        if counting:
            return book.of_model(model, "reported_count") + book.of_model(model, "ibnr_count")
        return book.of_model(model, "ultimate")

    models = [name for name in book.ultimates if name != NAME]
    columns = {name.replace("_", " "): book.yearly(ultimate(name), scope) for name in models}
    selected = book.yearly(ultimate(NAME), scope)
    if before := book.forecast.unselected:
        blend = before.to_date["paid"] + before.flows["total_paid"].expected.sum(axis=2)
        columns["Before selections"] = book.yearly(blend, scope)
    columns["Selected" if before else "Recommended"] = selected
    for day, (_, earlier) in list(book.past.items())[-2:-1]:
        then = book.yearly(np.nan_to_num(earlier), scope)
        columns[f"At {day}"] = np.where(
            book.yearly(1.0 * ~np.isnan(earlier), scope) > 0, then, np.nan
        )
    note = (
        "Each model has its own tail or the run's, and the blend has one for all. A model that "
        "skipped a segment has no figure for the total."
    )
    yield _exhibit(
        book, "Every method's ultimate", columns, "count" if counting else "amount", note
    )

    premium = book.yearly(book.earned("premium"), scope)
    if not counting and (premium > 0).any():
        ratios = {name: divided(values, premium) for name, values in columns.items()}
        ratios = {name: values for name, values in ratios.items() if not name.startswith("At ")}
        yield _exhibit(book, "Every method's loss ratio", ratios, "share")

    sizes = np.abs(book.forecast.flows[book.measure].expected.sum(axis=2)) + 1e-9
    shares = {
        model.replace("_", " "): book.yearly(weights * sizes, scope) / book.yearly(sizes, scope)
        for model, weights in book.weights.items()
        if weights[rows].any()
    }
    if len(shares) > 1:
        yield _exhibit(book, "The blend's weights", shares, "share")
