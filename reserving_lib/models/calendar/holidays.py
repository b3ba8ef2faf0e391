"""Which days are national or unofficial holidays."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
from dateutil.easter import easter

from reserving_lib.domain.arrays import Days, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.periods import as_days

NATIONAL, UNOFFICIAL = 1, 2
USUAL_UNOFFICIAL = ("good friday", "12-31")


def national_days(country: str, subdivision: str | None, years: Sequence[int]) -> list[date]:
    import holidays

    try:
        return list(holidays.country_holidays(country, subdiv=subdivision, years=years))
    except (NotImplementedError, AttributeError, TypeError):
        place = repr(country) + (f" with the subdivision {subdivision!r}" if subdivision else "")
        raise InputError(
            f'no holidays are known for {place}: use an ISO code, such as "US"'
        ) from None


def named_days(names: Sequence[date | str], years: Sequence[int]) -> list[date]:
    """Each is a date, a day of every year such as "12-31", or "good friday"."""
    days = []
    for name in map(str, names):
        try:
            if name.casefold() == "good friday":
                days += [easter(year) - timedelta(days=2) for year in years]
            elif re.fullmatch(r"\d\d-\d\d", name):
                days += [date.fromisoformat(f"{year:04d}-{name}") for year in years]
            else:
                days.append(date.fromisoformat(name))
        except ValueError:
            raise InputError(
                f'{name!r} is not a date, a day like "12-31", or "good friday"'
            ) from None
    return days


def holiday_kinds(
    days: Days,
    country: str | None,
    subdivision: str | None,
    own: Sequence[date | str],
    unofficial: Sequence[date | str] | None,
) -> Ints:
    """0, NATIONAL or UNOFFICIAL for each day. Days that the user lists overrule the country's."""
    first, last = (int(str(day)[:4]) for day in (days[0], days[-1]))
    years = range(first, last + 1)
    layers = [
        (UNOFFICIAL, named_days(USUAL_UNOFFICIAL if country and unofficial is None else (), years)),
        (NATIONAL, national_days(country, subdivision, years) if country else []),
        (UNOFFICIAL, named_days(unofficial or (), years)),
        (NATIONAL, named_days(own, years)),
    ]
    kinds = np.zeros(len(days), dtype=np.int64)
    for kind, listed in layers:
        kinds[np.isin(days, as_days(listed))] = kind
    return kinds
