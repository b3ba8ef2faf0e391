"""Month names in the European languages, from the Unicode locale data."""

from collections import defaultdict
from functools import cache

from reserving_lib.intake.values.cells import unaccented

_ENGLISH = "jan feb mar apr may jun jul aug sep oct nov dec"
_LOCALES = "en de de_AT fr es pt it nl sv da nb fi pl cs sk hu ro ca el ru tr"


@cache
def month_number(word: str) -> int | None:
    """The month that a name or its beginning stands for, if all the languages agree on it."""
    word = unaccented(word.casefold())
    if word in _ENGLISH.split():
        return _ENGLISH.split().index(word) + 1
    names = _names()
    fitting = names.get(word) or {
        n for name, numbers in names.items() if name.startswith(word) for n in numbers
    }
    return min(fitting) if len(fitting) == 1 and len(word) >= 3 else None


@cache
def _names() -> dict[str, set[int]]:
    from babel import Locale

    names = defaultdict(set, mrz={3}, maerz={3}, feber={2})
    for locale in _LOCALES.split():
        for widths in Locale.parse(locale).months.values():
            for width in ("wide", "abbreviated"):
                for number, name in widths[width].items():
                    names[unaccented(name.casefold()).rstrip(".")].add(number)
    return dict(names)
