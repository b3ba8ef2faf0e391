"""The triangles that the methods developed, and those of what is reserved apart."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.report.exhibits.book import Book, Exhibit, remembered

_TITLES = {
    "developed": "as the methods develop it",
    "excess": "above the cap",
    "events": "of the named events",
    "expenses": "in expenses",
    "recoveries": "in recoveries",
}


@remembered
def layer_squares(book: Book, segment: str) -> dict[tuple[str, str], Floats]:
    """Cumulative, by layer and measure. Empty for a segment that is developed as it stands."""
    cells, squares = book.table("layer_triangles"), {}
    for key, rows in cells[cells["segment"] == segment].groupby(["layer", "measure"]):
        squares[key] = np.full(book.valuations.shape, np.nan)
        squares[key][book.positions(rows)[1], rows["development"]] = rows["cumulative"]
    return squares


def layers(book: Book, scope: str) -> Iterator[Exhibit]:
    squares, ages = layer_squares(book, scope), list(map(str, book.ages))
    for layer, title in _TITLES.items():
        for measure in (m for m in ("paid", "incurred") if (layer, m) in squares):
            note = "Ages are in months." + (layer == "developed") * (
                " Without what is reserved apart, and in today's prices under a stated inflation."
            )
            table = pd.DataFrame(squares[layer, measure], book.origin_labels, ages)
            yield Exhibit(f"{measure.capitalize()}, {title}", table, note=note)
