"""The exhibits of an actuary's review, for the whole book and for each segment."""

from reserving_lib.report.content import Content
from reserving_lib.report.exhibits.book import Book, Exhibit, remembered
from reserving_lib.report.exhibits.bridge import bridge
from reserving_lib.report.exhibits.history import history
from reserving_lib.report.exhibits.layers import layers
from reserving_lib.report.exhibits.ratios import diagnostic_ratios, link_ratios
from reserving_lib.report.exhibits.years import by_year


def exhibits(content: Content, most: int | None = None) -> dict[str, list[Exhibit]]:
    """By segment: the total first, then the largest."""
    if content.forecast is None:
        return {}
    book = Book(content, content.forecast)
    return {scope: _of_scope(book, scope) for scope in book.scopes[:most]}


@remembered
def _of_scope(book: Book, scope: str) -> list[Exhibit]:
    parts = (by_year, bridge, history, layers, link_ratios, diagnostic_ratios)
    return [each for part in parts for each in part(book, scope)]
