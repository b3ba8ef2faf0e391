"""Gives each cell its accident period and its valuation, as numbers of months since 1970."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from reserving_lib.domain.arrays import Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.periods import GRAINS, MONTHS, as_days
from reserving_lib.domain.settings import Settings
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.triangles.blocks import Block
from reserving_lib.intake.triangles.labels import (
    age_in,
    are_split_years,
    is_period,
    is_prior,
    number_of,
    period_texts,
    span_in,
    usual,
)
from reserving_lib.intake.triangles.words import valued_in
from reserving_lib.intake.values.dates import parse_dates

_MOST_NOMINAL_MONTHS = 25 * 12  # from 2001 on, so that no made-up date lies in the future


@dataclass(frozen=True, eq=False)
class _Dates:
    months: Ints
    are_first_days: bool
    are_last_days: bool  # or in a month's last week
    length: int | None  # in months, where the spelling gives it


def titled_month(block: Block) -> int | None:
    """The month at whose end its titles say that it is valued."""
    return next((month for month in map(valued_in, block.lines) if month is not None), None)


def is_numbered(block: Block) -> bool:
    origins = {
        label for label in set(block.texts(block.table.origin_column)) if not is_prior(label)
    }
    return None not in map(number_of, origins) and not all(map(is_period, origins))


def origin_months(block: Block, settings: Settings) -> tuple[Ints, int]:
    """Each cell's first month of accidents, and how many months an origin has."""
    column, year_end = block.table.origin_column, settings.valuation.year_end_month
    if is_numbered(block):
        return _numbered(block, settings)
    labels = list(block.texts(column))
    dates = _dates(block, labels, settings, "an accident period, such as 2021, 2021Q3 or a date")
    if year_end == 12 and are_split_years(labels):
        raise year_end_doubt(
            f"{block.place(0, column)}: {labels[0]!r} is not a calendar year. Set year_end_month "
            "under [valuation] to the month in which it ends.",
            *_year_end_in(block),
        )
    gaps = np.diff(np.unique(dates.months))
    if dates.length == 1 and len(gaps) > 1 and _in_quarters(gaps):
        # Longer periods that go by their first or their last month.
        is_last = (dates.months[0] + 1 - year_end) % 3 == 0
        dates = _Dates(dates.months, not is_last, is_last, None)
    stated = settings.valuation.origin_grain or settings.valuation.grain or "year"
    length = dates.length or (usual(gaps) if len(gaps) else MONTHS[stated])
    length = 12 if length % 12 == 0 else length
    if length not in GRAINS:
        raise InputError(
            f"{block.place(0, column)}: the accident periods lie {length} months apart. They must "
            "be months, quarters, half-years or years."
        )
    first = dates.months - (length - 1) * (dates.are_last_days and not dates.length)
    if not (dates.are_first_days or dates.are_last_days):
        return first - (first - year_end) % length, length
    phase = usual(first % length)
    if len(odd := np.flatnonzero(first % length != phase)):
        raise InputError(
            f"{block.place(odd[0], column)}: {labels[odd[0]]!r} is off the grid of the other "
            f"accident periods, which are {GRAINS[length]}s."
        )
    if (phase - year_end) % length:
        raise year_end_doubt(
            f"{block.place(0, column)}: {labels[0]!r} neither begins nor ends a {GRAINS[length]} "
            f"of year_end_month = {year_end}. Set year_end_month = {(phase - 1) % 12 + 1} under "
            "[valuation], or name the periods as in 2021 or 2021Q3.",
            (phase - 1) % 12 + 1,
            (month := titled_month(block)) is not None and (month + 1 - phase) % length == 0,
        )
    return first, length


def _in_quarters(months: np.ndarray) -> bool:
    return not (months % 3).any()


def year_end_doubt(message: str, month: int, sure: bool = False) -> Doubt:
    comment = "as the titles say" if sure else f"the month in which origin years end: {month}?"
    return Doubt(message, Answer(("year_end_month",), month, comment, sure, "valuation"))


def _year_end_in(block: Block) -> tuple[int, bool]:
    """A guess at the month in which its years end, and whether it is sure."""
    month, ages = titled_month(block), {age_in(label) or 0 for label in set(block.whens())}
    are_whole_years = 1 in ages or (max(ages) > 0 and not any(age % 12 for age in ages))
    is_sure = are_whole_years or are_split_years(block.whens())
    return (6, False) if month is None else (month % 12 + 1, is_sure)


def _numbered(block: Block, settings: Settings) -> tuple[Ints, int]:
    """They begin at `first_origin`, or end at the title's date, or are 2000 + n."""
    valuation, column = settings.valuation, block.table.origin_column
    numbers = np.array([number_of(label) for label in block.texts(column)])
    grain = span_in(block.table.header[column]) or valuation.origin_grain or valuation.grain
    length, valued = MONTHS[grain or "year"], titled_month(block)
    if stated := block.stated("first_origin"):
        if not is_period(stated):
            raise InputError(f"first_origin = {stated!r} is not a period such as 2015 or 2015Q1.")
        dates = _dates(block, [stated], settings, "a first origin")
        length = dates.length or length
        start = dates.months[0] - (dates.months[0] - valuation.year_end_month) % length
        return start + (numbers - numbers.min()) * length, length
    if valued is not None:
        start = valued - (valued - valuation.year_end_month) % length
        return start + (numbers - numbers.max()) * length, length
    if numbers.max() * length > _MOST_NOMINAL_MONTHS:
        raise Doubt(
            f"{block.name}: the origins have no dates. Give the first under [triangles], as in "
            'first_origin = "1990" or "2015Q1".',
            Answer(("first_origin",), "1970", 'such as "1990" or "2015Q1"'),
        )
    year_2001 = 12 * (2000 - 1970) + valuation.year_end_month
    return year_2001 + (numbers - 1 - min(numbers.min(), 0)) * length, length


def valuation_months(
    block: Block, first: Ints, length: int, filled: np.ndarray, settings: Settings
) -> tuple[Ints, str]:
    """The month at whose end each cell is valued, and a note on how the ages were read."""
    labels = list(block.whens())
    distinct = dict.fromkeys(labels)
    if 2 * sum(map(is_period, distinct)) > len(distinct):
        return _dated(block, labels, first, length, settings), ""
    ages = {label: age_in(label) for label in distinct}
    for label, age in ages.items():
        if age is None:
            raise InputError(
                f"{block.place_of_when(labels.index(label))}: {label!r} is not an age. Give whole "
                "months (12, 24, ...) or periods from 0 or 1. Or point to the figures alone under "
                '[triangles], as in range = "B4:L14" with first_origin = "2015Q1".'
            )
    numbers = np.array([ages[label] for label in labels])
    if _is_upside_down(first[filled], numbers[filled]):
        raise InputError(
            f"{block.place_of_when(0)}: the youngest origin has the oldest ages. If these are "
            "calendar periods, give them as years or dates. Otherwise check the order of the "
            'origins, or set orientation = "origins_down" or "origins_across" under [triangles].'
        )
    unit = block.stated("ages") or _unit(block, numbers)
    if unit == "months":
        spacing = np.diff(np.unique(numbers))
        # Months from 0 name each period by its start.
        shift = (usual(spacing) if len(spacing) else length) * (numbers.min() == 0)
        return first + numbers + shift - 1, "ages are in months"
    step = _period_length(block, first[filled], numbers[filled], length, settings)
    counted = numbers + (unit == "from_0")
    return first + counted * step - 1, f"ages are {GRAINS[step]}s {unit.replace('_', ' ')}"


def _is_upside_down(first: Ints, ages: Ints) -> bool:
    if len(np.unique(first)) < 3:
        return False
    oldest, youngest = ages[first == first.min()], ages[first == first.max()]
    grows = np.corrcoef(first, ages)[0, 1] > 0.4 if ages.min() < ages.max() else False
    return bool(grows and youngest.max() == ages.max() and ages.max() > oldest.min())


def _dates(block: Block, labels: list[str], settings: Settings, what: str) -> _Dates:
    source, year_end = settings.triangles, settings.valuation.year_end_month
    is_origin = what.startswith("an accident")
    column = {"origin" if is_origin else "valuation": pa.array(period_texts(labels))}
    try:
        (parsed,) = parse_dates(column, block.name, source.date_format, year_end)[0].values()
    except InputError:
        # 01/04/2021 beside 01/07/2021: the periods of a triangle begin on a month's first day.
        stated = {"%d/%m/%Y": r"0?1\D", "%m/%d/%Y": r"\d\d?\D0?1\D"}
        form = [f for f, day in stated.items() if all(re.match(day, text) for text in labels)]
        if not form:
            raise
        (parsed,) = parse_dates(column, block.name, form[0], year_end)[0].values()
    days = as_days(parsed.values.to_numpy(zero_copy_only=False))
    if len(bad := np.flatnonzero(np.isnat(days))):
        at = int(bad[0])
        place = block.place(at, block.table.origin_column) if is_origin else block.place_of_when(at)
        raise InputError(f"{place}: {labels[at]!r} is not {what}.")
    months = days.astype("datetime64[M]")
    return _Dates(
        months.astype(np.int64),
        bool((days == months).all()),
        bool(((days + 7).astype("datetime64[M]") != months).all()),
        MONTHS.get(parsed.span or ""),
    )


def _dated(block: Block, labels: list[str], first: Ints, length: int, settings: Settings) -> Ints:
    dates = _dates(block, labels, settings, "a valuation date")
    gaps = np.diff(np.unique(dates.months))
    if dates.length == 1 and len(gaps) and _in_quarters(gaps) and (dates.months == first).any():
        dates = replace(dates, length=None)  # longer periods that go by their first month
    if dates.length:
        return dates.months + dates.length - 1
    if dates.are_last_days:
        return dates.months
    if not dates.are_first_days:
        at = next(at for at, text in enumerate(labels) if not _ends_month(block, text, settings))
        raise InputError(
            f"{block.place_of_when(at)}: {labels[at]!r} is not the end of a month, so it is off "
            "the grid."
        )
    step = min(usual(gaps), length) if len(gaps) else length
    # A first day names the period that it begins, the day after a period, or else its month.
    if (dates.months == first).any() and (
        dates.months.min() == first.min() or block.table.when_column
    ):
        return dates.months + step - 1
    return dates.months - ((dates.months[0] - first[0]) % step == 0 and step > 1)


def _ends_month(block: Block, label: str, settings: Settings) -> bool:
    try:
        return _dates(block, [label], settings, "a valuation date").are_last_days
    except InputError:
        return False


def _named_span(block: Block) -> str | None:
    """The length of period that the headers of the ages name."""
    table = block.table
    if table.when_column is not None:
        return span_in(table.header[table.when_column])
    over = table.view.cells[table.header_row - 1, table.columns]
    named = [*table.header[table.columns], *(t for t in over if re.match("(?i)dev|age|lag", t))]
    return next(filter(None, map(span_in, named)), None)


def _unit(block: Block, ages: Ints) -> str:
    distinct = np.unique(ages)
    step = usual(np.diff(distinct)) if len(distinct) > 1 else max(int(distinct[0]), 1)
    if step >= 3 or (distinct[0] > 0 and _named_span(block) == "month"):
        return "months"
    if distinct[0] > 1 or step == 2:
        raise InputError(
            f"{block.place_of_when(int(ages.argmin()))}: the ages begin {distinct[:3].tolist()}, "
            'which leaves their unit in doubt. Set ages = "months", "from_0" or "from_1" under '
            "[triangles]."
        )
    return f"from_{distinct[0]}"


def _period_length(block: Block, first: Ints, ages: Ints, length: int, settings: Settings) -> int:
    """The months in a development period: by the headers, the triangle's slope or the grain."""
    if named := _named_span(block):
        return min(MONTHS[named], length)
    origins, position = np.unique(first, return_inverse=True)
    last = np.zeros(len(origins), dtype=np.int64)
    np.maximum.at(last, position, ages)
    slopes = -np.diff(last) * length // np.diff(origins)
    slopes = slopes[slopes > 0]
    if len(slopes) and length % usual(slopes) == 0 and length // usual(slopes) in GRAINS:
        return length // usual(slopes)
    return min(MONTHS[settings.valuation.grain or "year"], length)
