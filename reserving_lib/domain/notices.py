"""Warnings and notes that a program can act on without reading them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, Literal

Code = Literal[
    "other",  # a model's own remark, or one stored by an earlier release
    "backlog",
    "claims_handling",
    "discount_curve",
    "events",
    "failed_fit",
    "flag",
    "history",
    "judgement",
    "lapsed_selection",
    "large_claims",
    "left_out",
    "missing_tail",
    "negative_paid",
    "nothing_paid",
    "no_late_reports",
    "no_trees",
    "no_walk",
    "no_watchlist",
    "outlier",
    "out_of_line",
    "pin",
    "pooled",
    "reinsurance",
    "shared_fit",
    "skipped_segment",
    "stand_in",
    "tail_fit",
    "tuning",
    "unblended",
    "unexpired",
    "watchlist",
]
_MOST_LISTED = 4
_ACCIDENTS = re.compile(
    r"\b[Aa]ccident(?= (year|period))|\b[Aa]ccidents(?= (to|from) | up to)|\bAccidents(?= to\b)"
)


class Notice(str):
    """The sentence that people read, with a `code` and the `figures` that stand in it."""

    code: Code
    figures: dict[str, Any]

    def __new__(cls, text: str, code: Code = "other", **figures: Any) -> "Notice":
        notice = super().__new__(cls, text)
        notice.code, notice.figures = code, figures
        return notice

    @classmethod
    def of(cls, text: str) -> "Notice":
        return text if isinstance(text, Notice) else cls(text)


def worded(text: str, origins: str | None) -> str:
    """With accident years and periods called by the kind of origin that they are."""
    if origins in (None, "accident"):
        return text

    def renamed(found: re.Match[str]) -> str:
        name = f"{origins}{' periods' * (found[0][-1] == 's')}"
        return name.capitalize() if found[0][0] == "A" else name

    own = _ACCIDENTS.sub(renamed, text)
    return Notice(own, text.code, **text.figures) if isinstance(text, Notice) else own


def largest(notices: Iterable[Notice], most: int, table: str) -> list[Notice]:
    """Those of the largest `amount`, and one that says where the rest are."""
    ranked = sorted(notices, key=lambda each: -abs(each.figures["amount"]))
    if len(ranked) <= most + 1:
        return ranked
    rest, amount = ranked[most:], sum(each.figures["amount"] for each in ranked[most:])
    text = f"{len(rest):,} smaller cases come to {amount:+,.0f}: see the table {table}."
    return [*ranked[:most], Notice(text, rest[0].code, count=len(rest), amount=amount)]


def listed(values: Sequence[Any] | Any) -> str:
    more = f" and {len(values) - _MOST_LISTED} more" if len(values) > _MOST_LISTED else ""
    return ", ".join(str(value) for value in values[:_MOST_LISTED]) + more
