"""Finds the currency of each amount: by its own sign, its header, a column, or its file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.headers import listed
from reserving_lib.intake.values.amounts import CURRENCY_CODES, currency_of
from reserving_lib.intake.values.cells import PLACEHOLDERS, as_text, distinct, is_text
from reserving_lib.intake.values.words import label, names_currency, words_of

_NAMED = re.compile(rf"(?<![A-Za-z])[kKTM]?({CURRENCY_CODES})(?![A-Za-z])|([€£$¥])")
_SHARED = {"$": "USD", "¥": "JPY", "kr": "kr"}  # and what each is when nothing else says
_SHARERS = {
    "$": "USD CAD AUD NZD HKD SGD MXN ARS CLP COP TWD",
    "¥": "JPY CNY",
    "kr": "DKK SEK NOK ISK",
}
_CODES = {*CURRENCY_CODES.split("|"), *_SHARED}


def currency_in(text: str) -> str:
    """The one currency that a header, a title or a file's name mentions, or ""."""
    text = re.sub(
        r"(?i)(?<![a-z])(usd|eur|gbp|chf|cad|aud|jpy|sek|nok|dkk)(?![a-z])",
        lambda m: m[0].upper(),
        text,
    )
    found = {currency_of(code or sign) for code, sign in _NAMED.findall(text)}
    found = found - _SHARED.keys() or found
    return found.pop() if len(found) == 1 else ""


def currency_column(columns: Mapping[str, pa.Array]) -> str | None:
    """The header of the column that gives each row's currency."""
    fitting = []
    for header, column in columns.items():
        words = words_of(header)
        values = set(as_text(pc.unique(column)).to_pylist()) - {""}
        named = names_currency(words) and not label(header) and not re.search("rate|date", words)
        coded = is_text(column) and len(values) > 1 and {currency_of(v) for v in values} <= _CODES
        if values and (coded or (named and (re.search("currency|ccy", words) or values <= _CODES))):
            fitting.append((len(values), header))
    return max(fitting)[1] if fitting else None


@dataclass
class Currencies:
    """Converts the amounts of one kind of input, and remembers which currencies it met."""

    kind: str
    stated: str | Mapping[str, str] | None  # the setting `currency`
    rates: Mapping[str, float]
    met: dict[str, str] = field(default_factory=dict)  # currency, or "" -> where it first stood
    written: set[str] = field(default_factory=set)  # as `met`, but a shared sign stays a sign

    def rate(
        self,
        names: Sequence[str],
        titles: Sequence[str],
        header: str,
        filled: Bools,
        signs: pa.Array | None,
        column: tuple[str, pa.Array] | None,
    ) -> Floats | float:
        """`names` are the table's, the fullest first, and `titles` the texts above it."""
        stated = self.stated
        if isinstance(stated, Mapping):
            stated = next((code for name, code in stated.items() if name in names), None)
        default = stated or next(filter(None, map(currency_in, titles)), "")
        # A header that names its currency is already converted, whatever a column says.
        own = currency_in(header)
        column = None if own and own not in _SHARED else column
        blank = pa.array([""]), np.zeros(len(filled), np.int32)
        cells, cell = (signs.dictionary, signs.indices.to_numpy()) if signs is not None else blank
        rows, row = distinct(as_text(column[1])) if column else blank
        pair = cell * len(rows) + row
        factors = np.ones(len(cells) * len(rows))
        rates = {_SHARED.get(_code(name), _code(name)): rate for name, rate in self.rates.items()}
        for at in np.flatnonzero(np.bincount(pair[filled])):
            sign, given = cells[at // len(rows)].as_py(), rows[at % len(rows)].as_py()
            said = [code for code in map(_code, (sign, own, given, default)) if code] or [""]
            sharers = _SHARERS.get(said[0], "").split()
            code = next((c for c in said if c in sharers), _SHARED.get(said[0], said[0]))
            self.met.setdefault(code, f"{names[0]}, {column[0] if column and given else header!r}")
            self.written.add(code if code in said else said[0])
            factors[at] = rates.get(code, 1.0)
        return 1.0 if (factors == 1).all() else factors[pair]

    @property
    def of_results(self) -> str:
        """The one at a rate of 1 or, without rates, the one that was met. "" if there is none."""
        named = {_code(name) for name, rate in self.rates.items() if rate == 1}
        named = named if self.rates else self.written - {""}
        return max(named, key=len, default="") if len(named) == 1 or not self.rates else ""

    def settle(self) -> list[str]:
        """Refuses a mix without rates. Gives the notes."""
        codes = sorted(self.met.keys() - {""})
        rates = {_SHARED.get(_code(name), _code(name)): rate for name, rate in self.rates.items()}
        if len(codes) < 2 and not rates:
            return []
        if lacking := [code for code in codes if code not in rates]:
            example = ", ".join(f'"{code}" = {rates.get(code, "...")}' for code in codes)
            raise Doubt(
                f"{self.met[lacking[-1]]}: the {self.kind} are in the currencies {listed(codes)}, "
                f"and {lacking[-1]!r} has no rate. Under [data], set rates = {{ {example} }}, "
                "with 1 for the currency of the results. If the amounts are already converted, "
                f"name the currency's column in ignore under [{self.kind}].",
                *(
                    Answer(("rates", c), 1.0, "its worth in the results' currency", section="data")
                    for c in lacking
                ),
            )
        if "" in self.met:
            raise Doubt(
                f"{self.met['']}: some amounts have no currency, so no rate applies. Under "
                f'[{self.kind}], set currency = "{next(iter(rates))}" or whichever they are in.',
                Answer(("currency",), next(iter(rates))),
            )
        return [f"Converted at {', '.join(f'{code} {rates[code]:g}' for code in codes)}."]


def _code(text: str) -> str:
    if text.casefold() in PLACEHOLDERS:
        return ""
    code = currency_of(text)
    return code if code in _SHARED else code.upper()
