"""When payments were voided. Until that day they count, as they did in the ledger of the time."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.facts import Finding
from reserving_lib.domain.settings import Settings
from reserving_lib.intake.ledger.basis import Ledger
from reserving_lib.intake.values.dates import parse_dates, without_placeholders
from reserving_lib.intake.values.type_words import type_column
from reserving_lib.intake.values.words import words_of


def void_days(
    marks: Mapping[str, pa.Array],
    payment_dates: Mapping[str, pa.Array],
    file: str,
    kind: str,
    settings: Settings,
) -> pa.Array | None:
    """Each row's void date, where that is after its payment. `payment_dates` is that one column
    as it is written, which may show the order of day and month."""
    source = settings.sources[kind]
    named = [
        h for h in marks if type_column(h) == "flag" and re.search(r"\b(date|dt|on)\b", words_of(h))
    ]
    if not named or source.cumulative:
        return None
    columns = {**payment_dates, **{header: marks[header] for header in named}}
    dates, _ = parse_dates(columns, file, source.date_format, settings.valuation.year_end_month)
    paid_on, *voided = (without_placeholders(dates[header].values) for header in columns)
    voided_on = pc.coalesce(*voided)
    return pc.if_else(pc.greater(voided_on, paid_on), voided_on, None)


def undated_voids(ledger: Ledger) -> Iterator[Finding]:
    for aside in ledger.asides:
        if aside.reason == "void" and aside.amounts.any():
            message = (
                f"{np.count_nonzero(aside.amounts):,} void payments of {aside.amounts.sum():,.2f} "
                "have no later void date, so they count at no evaluation date. A ledger of the "
                'time may have shown them. A column "Void Date" makes each count until that day.'
            )
            yield Finding(check="amounts_are_understood", message=message)
