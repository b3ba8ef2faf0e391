"""Reads amounts with currency signs, thousands separators and accountants' negatives."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.errors import InputError
from reserving_lib.intake import limits
from reserving_lib.intake.values.cells import (
    PLACEHOLDERS,
    SPREADSHEET_ERROR,
    Parsed,
    as_text,
    distinct,
    is_text,
    mask,
)

CURRENCY_CODES = (
    "USD|EUR|GBP|CHF|CAD|AUD|NZD|DKK|SEK|NOK|PLN|CZK|ZAR|INR|JPY|BRL|HUF|RON|BGN|ISK|TRY|RUB|UAH|"
    "CNY|HKD|SGD|KRW|TWD|THB|MYR|IDR|PHP|MXN|ARS|CLP|COP|AED|SAR|ILS|EGP|NGN|KES|PKR"
)
CURRENCY = (
    rf"{CURRENCY_CODES}|(?:US|CA?|AU?|NZ|HK|S|R)?\$|[€£¥₹₽₺₪₩]|[kK]r\.?|zł|Kč|Ft|lei|S?Fr\.|Rs\.?"
)
_SIGNS = {
    sign: code
    for code, signs in {
        "USD": "US$",
        "EUR": "€",
        "GBP": "£",
        "CHF": "Fr SFr",
        "CAD": "C$ CA$",
        "AUD": "A$ AU$",
        "NZD": "NZ$",
        "HKD": "HK$",
        "SGD": "S$",
        "BRL": "R$",
        "INR": "₹ Rs",
        "PLN": "zł",
        "CZK": "Kč",
        "HUF": "Ft",
        "RON": "lei",
        "kr": "Kr",
    }.items()
    for sign in signs.split()
}
_DASHES = pa.array(["-", "--"], pa.large_string())
_BLANKS = pa.array([p for p in PLACEHOLDERS if p not in ("#n/a", "?")], pa.large_string())
_EXPONENT = r"\d*[.,]?\d+[eE][-+]?\d+"
_FIGURE = re.compile(
    rf"(?:{CURRENCY}|[-+−(\s])*[.,]?\d[\d\s.,'’]*([eE][-+]?\d+)?(?:{CURRENCY}|CR|[-–)%\s])*"
    r"|#[A-Z/0]{3,}[!?]"
)
_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True, eq=False)
class ParsedAmounts(Parsed):
    currencies: pa.Array | None = None  # each cell's own sign, or "", where any cell has one


def currency_of(sign: str) -> str:
    """The code of a currency sign. One that several currencies share, such as $, stays as it is."""
    return _SIGNS.get(sign.rstrip("."), sign.rstrip("."))


def parse_amounts(
    columns: Mapping[str, pa.Array], file: str, decimal: str | None, one_currency: bool = True
) -> dict[str, ParsedAmounts]:
    """Read all amount columns of one file, by header. A dash is zero and a blank is missing.

    A column that does not show its own decimal mark takes that of the file's other columns.
    """
    parsed, digits, marks, signs = {}, {}, {}, {}
    for header, column in columns.items():
        if not is_text(column):
            parsed[header] = _checked(_native(column, file, header))
        elif decimal != "," and (quick := _plain_numbers(column, decimal)) is not None:
            parsed[header] = _checked(quick)
            marks[header] = "." if pc.any(pc.not_equal(quick, pc.floor(quick))).as_py() else None
        else:
            text = as_text(column)
            signs[header], digits[header] = _currencies(text), _bare(text)
            if one_currency and signs[header] is not None:
                _require_one_currency(signs[header], file, header)
            marks[header] = decimal or _decimal_mark(text, digits[header], file, header)
    for header, text in digits.items():
        mark = marks[header] or _borrowed_mark(text, set(marks.values()) - {None}, file, header)
        parsed[header] = _read(text, mark)
    return {h: ParsedAmounts(p.values, p.unreadable, signs.get(h)) for h, p in parsed.items()}


def is_figure(text: str) -> bool:
    """Whether a cell holds a number in any spelling, or the error of a formula for one."""
    return text.isdigit() or bool(_FIGURE.fullmatch(text))


def holds_amounts(column: pa.Array) -> bool:
    """Whether most of what a column holds is numbers, however they are spelled."""
    if not is_text(column):
        numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
        return any(test(column.type) for test in numeric)
    text = _bare(as_text(pc.unique(column)[:5000]))
    filled = text.filter(pc.invert(pc.is_in(pc.utf8_lower(text), _BLANKS)))
    numbers = mask(pc.match_substring_regex(filled, r"^[-+(]?[.,]?\d[\d.,]*([eE][-+]?\d+)?[-)]?$"))
    return bool(len(filled) and numbers.mean() >= 0.5)


def as_numbers(text: pa.Array) -> pa.Array | None:
    """The numbers that a feature's distinct values spell, or None if any is not a plain number."""
    blank = pc.is_in(pc.utf8_lower(text), pa.array(PLACEHOLDERS, text.type))
    blank = pc.or_(blank, pc.match_substring_regex(text, SPREADSHEET_ERROR))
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


def _currencies(text: pa.Array) -> pa.Array | None:
    found = pc.struct_field(pc.extract_regex(text, f"(?P<sign>{CURRENCY})"), 0)
    signs, position = distinct(found)
    codes = [currency_of(sign or "") for sign in signs.to_pylist()]
    return pa.DictionaryArray.from_arrays(position, codes) if any(codes) else None


def _require_one_currency(signs: pa.Array, file: str, header: str) -> None:
    currencies = sorted({code.replace("USD", "$") for code in signs.dictionary.to_pylist() if code})
    if len(currencies) > 1:
        raise InputError(
            f"{file}: {header!r} mixes the currencies {' and '.join(currencies)}. "
            "Convert the amounts to one."
        )


def _bare(text: pa.Array) -> pa.Array:
    """Digits, their marks and a plain sign."""
    for pattern, plain in (
        (CURRENCY, ""),
        ("[−‐‑‒–—﹣－]", "-"),
        (r"(\d)[.,]--?(\)?)\pZ*$", r"\1\2"),  # Swiss and German whole amounts: 95.–
        (r"(?i)^\pZ*CR\pZ*(\d.*)$|^(.*\d)\pZ*CR\.?$", r"\1\2-"),
        (r"(?i)^\pZ*DR\pZ*(\d.*)$|^(.*\d)\pZ*(?:DR\.?|DB|\+)$", r"\1\2"),
        # A space or an apostrophe separates thousands only before a group of three digits.
        (r"[\pZ'’‘´`](\d{3})\b", r"\1"),
        (r"^\pZ+|\pZ+$|([-+(])\pZ+|\pZ+([-)])", r"\1\2"),
    ):
        text = pc.replace_substring_regex(text, pattern, plain)
    return text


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
    bare = pc.if_else(
        pc.match_substring_regex(bare, "[eE]"), pc.replace_substring(bare, ",", "."), usual
    )
    size = pc.if_else(valid, bare, None).cast(pa.float64())
    values = pc.if_else(pc.is_in(text, _DASHES), 0.0, pc.if_else(negative, pc.negate(size), size))
    blank = pc.is_in(pc.utf8_lower(text), _BLANKS)
    checked = _checked(pc.add(values, 0.0))
    return Parsed(checked.values, checked.unreadable | ~(np.asarray(valid) | np.asarray(blank)))
