"""The unit that a header or a title gives its amounts."""

import re
from functools import lru_cache

from reserving_lib.intake.values.amounts import CURRENCY_CODES

_MONEY = rf"(?:[$€£₹]|{CURRENCY_CODES}|eur|usd|gbp|chf|kr\b\.?|Kč|zł|Rs\b\.?|(?i:euros?|dollars))"
_COUNTED = rf"(?:(?:{_MONEY} ?|\b(?:to|at|xs|of|over|limit) )\d{{1,3}}(?:[.,]\d\d?)?|\bper) $"
# Each unit's own words, and those that stand for it only beside a currency.
_UNITS = {
    1e9: (r"billion(s|(?=\)|$))|in billion|milliard\w*|mrd", "bn|(?i:billion)"),
    1e8: (r"\w*[亿億억] ?[元円원]", ""),
    1e7: (r"crores?|(rs\.?|inr) cr", ""),
    1e6: (
        r"million(s|en|er|(?=\)|$))|(in|en) million|mil(lones|ioni|h[oõ]es|joen\w*)|mio|mln|mkr|"
        r"juta(an)?|млн|\w*(百万|百萬|백만) ?[元円원]",
        r"m|M|mn|MM|mm|(?i:million)|mill|mill?\.(?= ?[kK])",
    ),
    1e5: ("lakhs?|lacs", ""),
    1e4: (r"\w*[万萬만] ?[元円원]", ""),
    1e3: (
        r"thousand(s|(?=\)|$))|in thousand|tsd|tausend\w*|milliers|miles de|en miles|milhares|"
        r"migliaia|duizend\w*|t\.?kr|tus(en|ind?)\w*|tuhat\w*|tys|тыс|ezer|ribuan|bin (tl|try)|"
        r"r\$ mil|mil (?=€|eur)\w*|\w*[千천] ?[元円원]|(?<=\()k(?=\))",
        r"k|K|T|(?i:thousand)|tis\.|mgl",
    ),
    0.01: ("(?<!per )(cents|pence|centimes|minor units)", ""),
}


@lru_cache(maxsize=4096)
def unit_in(text: str) -> float | None:
    """1000 for a header or a title that says "€000", "in thousands", "x 1,000" or "TEUR".

    After a number, as in "limited to $1 million", such a word names an amount and no unit.
    """
    text = text[:400].replace("_", " ")
    for unit, (words, signs) in _UNITS.items():
        if signs and re.search(rf"{_MONEY}[ '’]?({signs})\b", text):
            return unit
        before_money = rf"|({signs}) ?{_MONEY}" * bool(signs)
        for match in re.finditer(rf"(?<!\w)(?:(?i:{words}){before_money})(?!\w)", text):
            if not re.search(_COUNTED, text[: match.start()]):
                return unit
    money, thousand = rf"(?:{_MONEY} ?)", r"1[.,'’ ]?000"
    if power := re.search(
        rf"(?i)(?:\b(?:x|in|units?|scale)|×)\W*{money}?({thousand}[\d.,'’]*)", text
    ):
        digits = re.sub(r"\D", "", power[1])
        return float(digits) if digits in ("1000", "1000000") else None
    alone = rf"(?:^|\()(?:{money}{thousand}s?|{thousand}(?:s| ?{_MONEY}))(?:$|\))"
    return 1e3 if re.search(rf"{alone}|(?<![\d.,])(?<!\d[ '’])000(?!\d|[.,]\d)", text) else None
