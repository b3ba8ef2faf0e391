"""Reads amounts with currency signs, thousands separators and accountants' negatives."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.errors import InputError
from reserving_lib.intake import limits
from reserving_lib.intake.cells import PLACEHOLDERS, Parsed, as_text, is_text, mask

_CURRENCY = (
    r"(?:US|CA?|AU?|NZ|R)?\$|[€£¥₹]|kr\.?|zł|Fr\.|"
    "USD|EUR|GBP|CHF|CAD|AUD|NZD|DKK|SEK|NOK|PLN|CZK|ZAR|INR|JPY|BRL"
)
_SIGNS = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£"}
_DASHES = pa.array(["-", "--", "–", "—"], pa.large_string())
_EXPONENT = r"\d*\.?\d+[eE][-+]?\d+"
_NAMES = {".": "point", ",": "comma"}


def parse_amounts(
    columns: Mapping[str, pa.Array], file: str, decimal: str | None
) -> dict[str, Parsed]:
    """Read all amount columns of one file, by header. A dash is zero and a blank is missing.

    A column that does not show its own decimal mark takes that of the file's other columns.
    """
    parsed, digits, marks = {}, {}, {}
    for header, column in columns.items():
        if not is_text(column):
            parsed[header] = _checked(_native(column, file, header))
        elif decimal != "," and (quick := _plain_numbers(column, decimal)) is not None:
            parsed[header] = _checked(quick)
            marks[header] = "." if pc.any(pc.not_equal(quick, pc.floor(quick))).as_py() else None
        else:
            digits[header] = _without_currency(as_text(column), file, header)
            marks[header] = decimal or _decimal_mark(as_text(column), digits[header], file, header)
    for header, text in digits.items():
        mark = marks[header] or _borrowed_mark(text, set(marks.values()) - {None}, file, header)
        parsed[header] = _read(text, mark)
    return parsed


def as_numbers(text: pa.Array) -> pa.Array | None:
    """The numbers that a feature's distinct values spell, or None if any is not a plain number."""
    blank = pc.is_in(pc.utf8_lower(text), pa.array(PLACEHOLDERS, text.type))
    filled = text.filter(pc.invert(blank))
    # A leading zero marks a code, such as a postcode.
    if len(filled) == 0 or _first(filled, r"^0\d|^[^-+\d.,]") is not None:
        return None
    try:
        mark = _decimal_mark(filled, filled, "", "") or ("." if _first(filled, r"\.") else ",")
    except InputError:
        return None
    parsed = _read(pc.if_else(blank, "", text), mark)
    return None if parsed.unreadable.any() else parsed.values


def _native(column: pa.Array, file: str, header: str) -> pa.Array:
    kind = column.type
    if not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)):
        raise InputError(f"{file}: {header!r} holds {kind}, not amounts. Map another column.")
    # Through text, a decimal gives the same double as it would in a CSV file.
    values = (column.cast(pa.string()) if pa.types.is_decimal(kind) else column).cast(
        pa.float64(), safe=False
    )
    return pc.if_else(pc.is_nan(values), None, values)


def _checked(values: pa.Array) -> Parsed:
    absurd = pc.invert(pc.less_equal(pc.abs(values), limits.AMOUNT))
    return Parsed(pc.if_else(absurd, None, values), mask(absurd))


def _plain_numbers(column: pa.Array, decimal: str | None) -> pa.Array | None:
    """The quick way, for a column of plain numbers whose point is evidently a decimal point."""
    try:
        values = pc.if_else(pc.equal(column, ""), None, column).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    if pc.any(pc.is_nan(values)).as_py():
        return None
    pointed = column.filter(pc.match_substring(column, "."))
    if decimal or len(pointed) == 0 or _first(pointed[:10_000], _shows_decimal(".")):
        return values
    return None


def _first(text: pa.Array, pattern: str) -> str | None:
    found = text.filter(pc.match_substring_regex(text, pattern))
    return found[0].as_py() if len(found) else None


def _without_currency(text: pa.Array, file: str, header: str) -> pa.Array:
    signs = pc.unique(pc.struct_field(pc.extract_regex(text, f"(?P<sign>{_CURRENCY})"), 0))
    currencies = sorted({_SIGNS.get(sign, sign) for sign in signs.to_pylist() if sign})
    if len(currencies) > 1:
        raise InputError(
            f"{file}: {header!r} mixes the currencies {' and '.join(currencies)}. "
            "Convert the amounts to one."
        )
    text = pc.replace_substring(pc.replace_substring_regex(text, _CURRENCY, ""), "−", "-")
    # A space or an apostrophe separates thousands only before a group of three digits.
    text = pc.replace_substring_regex(text, r"[\pZ'’](\d{3})\b", r"\1")
    return pc.replace_substring_regex(text, r"^\pZ+|\pZ+$|([-+(])\pZ+|\pZ+([-)])", r"\1\2")


def _shows_decimal(mark: str) -> str:
    """Matches a number that makes sense only with this decimal mark."""
    point, other = (r"\.", ",") if mark == "." else (",", r"\.")
    tail = r"[-)]?$"
    return (
        rf"^[-+(]*(\d*{point}(\d\d?|\d{{4,}})|(0?|\d{{4,}}){point}\d+"
        rf"|\d{{1,3}}({other}\d{{2,3}})+{point}\d+|\d{{1,3}}({other}\d{{3}}){{2,}}){tail}"
    )


def _decimal_mark(written: pa.Array, text: pa.Array, file: str, header: str) -> str | None:
    shown = {mark: example for mark in ".," if (example := _first(text, _shows_decimal(mark)))}
    if len(shown) == 2:
        raise InputError(
            f"{file}: {header!r} has a decimal point in {shown['.']!r} but a decimal comma in "
            f'{shown[","]!r}. Mend the file, or set decimal = "." or "," to reject the others.'
        )
    if shown:
        return next(iter(shown))
    if _first(written, r"[$£].*,\d{3}"):
        return "."
    # Whole amounts: many values with exactly three digits after the mark, beside some without it.
    for separator, mark in ((",", "."), (".", ",")):
        grouped = text.filter(pc.match_substring_regex(text, rf"\d[{separator}]\d{{3}}[-)]?$"))
        bare, long = (_first(text, rf"^[-(]?[1-9]\d{{{n}}}[-)]?$") for n in ("0,2", "3,"))
        if pc.count_distinct(grouped).as_py() >= 10 and bare and not long:
            return mark
    return None


def _borrowed_mark(text: pa.Array, known: set[str | None], file: str, header: str) -> str:
    unclear = _first(text, r"^[-+(]*\d{1,3}[.,]\d{3}[-)]?$")
    if unclear is not None and len(known) != 1:
        sign = "." if "." in unclear else ","
        raise InputError(
            f"{file}: in {header!r}, {unclear!r} is ambiguous: the {_NAMES[sign]} may mark "
            'decimals or thousands. Set decimal = "." or decimal = ",".'
        )
    return (known.pop() if len(known) == 1 else None) or "."


def _read(text: pa.Array, mark: str) -> Parsed:
    point, other = (r"\.", ",") if mark == "." else (",", r"\.")
    number = (
        rf"(\d{{1,3}}({other}\d{{2,3}})*{other}\d{{3}}({point}\d*)?|\d+({point}\d*)?|{point}\d+"
        rf"|{_EXPONENT})"
    )
    valid = pc.match_substring_regex(text, rf"^([-+]?{number}|\({number}\)|{number}-)$")
    negative = pc.match_substring_regex(text, r"^[-(]|-$")
    bare = pc.utf8_trim(text, "()+-")
    usual = pc.replace_substring(pc.replace_substring(bare, other[-1], ""), ",", ".")
    bare = pc.if_else(pc.match_substring_regex(bare, "[eE]"), bare, usual)
    size = pc.if_else(valid, bare, None).cast(pa.float64())
    values = pc.if_else(pc.is_in(text, _DASHES), 0.0, pc.if_else(negative, pc.negate(size), size))
    blank = pc.is_in(pc.utf8_lower(text), pa.array(PLACEHOLDERS, text.type))
    checked = _checked(pc.add(values, 0.0))
    return Parsed(checked.values, checked.unreadable | ~(np.asarray(valid) | np.asarray(blank)))
