"""A development pattern from outside the data."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field
from python_calamine import CalamineError

from reserving_lib.domain.allowed import spelled
from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import Options

_AGES = ("development", "age", "months", "dev", "lag")
_VALUES = {
    "factor": ("factor", "ldf", "linkratio", "agetoage"),
    "cdf": ("cdf", "toultimate", "factortoultimate", "agetoultimate"),
    "developed": ("developed", "percentdeveloped", "share", "percent", "pattern"),
}
_MEASURES = {"paid": "total_paid", "incurred": "incurred_change", "reported_count": "ibnr_count"}


class Pattern(Options):
    """The share of the ultimate developed by each age. A fit's record holds it, not its file."""

    ages: tuple[float, ...] = Field(min_length=1)
    developed: tuple[float, ...]
    in_months: bool = True  # else the ages are the triangle's periods, from 1
    is_complete: bool = True  # nothing develops after its last age
    segment: str | None = None
    measure: str | None = None

    def shares(self, first_age: float, step: int, count: int) -> Floats:
        """At `count` developments from `first_age` months on, or up to the pattern's end.

        NaN at an age that the pattern does not reach.
        """
        ages = (
            np.array(self.ages) if self.in_months else first_age + (np.array(self.ages) - 1) * step
        )
        count = max(count, int(np.ceil((ages[-1] - first_age) / step)) + 1)
        wanted = first_age + step * np.arange(count)
        shares = np.interp(wanted, ages, self.developed)
        # Past its end a pattern says nothing, unless it has reached the ultimate.
        outside = (wanted < ages[0]) | ((wanted >= ages[-1] + step) & (not self.is_complete))
        return np.where(outside, np.nan, shares)


def read_patterns(value: Any) -> Any:
    """The patterns in a file, where `value` is a path. See docs/models/classical.md."""
    if isinstance(value, int | float | dict):
        raise InputError(f"give the path of a CSV file or workbook, not {spelled(value)}")
    if not isinstance(value, str | Path | pd.DataFrame):
        return value
    name = "the benchmark" if isinstance(value, pd.DataFrame) else str(value)
    table = _read(value)
    columns = {re.sub(r"[^a-z]", "", str(title).casefold()): title for title in table}
    age = next((columns[key] for key in _AGES if key in columns), None)
    kinds = [(kind, columns[k]) for kind, keys in _VALUES.items() for k in keys if k in columns]
    if age is None or not kinds or table.empty:
        raise InputError(
            f"{name} needs the columns development and one of factor, cdf or developed; it has "
            f"{', '.join(map(str, table))}."
        )
    keys = [key for key in ("segment", "measure") if key in columns]
    groups = table.groupby([columns[key] for key in keys], dropna=False) if keys else [((), table)]
    return [
        _pattern(name, rows, age, *kinds[0], dict(zip(keys, labels, strict=True)))
        for labels, rows in groups
    ]


def _read(source: str | Path | pd.DataFrame) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source.reset_index(drop=True)
    try:
        if Path(source).suffix.lower().startswith(".xls"):
            return pd.read_excel(source, engine="calamine", dtype=str)
        text = Path(source).read_text(encoding="utf-8-sig", errors="replace")
        mark = next((mark for mark in "\t;|" if mark in text.partition("\n")[0]), ",")
        return pd.read_csv(source, sep=mark, dtype=str, encoding_errors="replace")
    except OSError as error:
        reason = error.strerror or "it cannot be opened"
        raise InputError(f"cannot read the benchmark {source}: {reason}") from None
    except (ValueError, CalamineError):
        raise InputError(f"cannot read the benchmark {source} as a table") from None


def _numbers(name: str, column: pd.Series) -> Floats:
    text = column.astype("string").str.strip().str.replace(",", ".")
    text = text.str.replace(r"^(\d+) ?(-|–|to) ?(\d+|[Uu]lt\w*)$", r"\1", regex=True)
    percent = text.str.endswith("%").fillna(False).to_numpy(bool)
    values = pd.to_numeric(text.str.rstrip("% "), errors="coerce").to_numpy(float, na_value=np.nan)
    if len(bad := np.flatnonzero(~np.isfinite(values) | (values < 0))):
        raise InputError(
            f"{name}, row {column.index[bad[0]] + 2}, column {column.name!r}: "
            f"{column.iloc[bad[0]]!r} is not a positive number"
        )
    return np.where(percent, values / 100, values)


def _pattern(
    name: str, rows: pd.DataFrame, age: str, kind: str, column: str, labels: dict[str, Any]
) -> dict[str, Any]:
    ages, values = _numbers(name, rows[age]), _numbers(name, rows[column])
    ages, values = np.sort(ages), values[np.argsort(ages)]
    if (np.diff(ages) == 0).any() or (values == 0).any():
        raise InputError(f"{name} gives an age twice, or a {kind} of zero")
    step = np.diff(ages).min() if len(ages) > 1 else np.clip(ages[0], 1, 12)
    ages = ages + step * (ages[0] == 0)
    if kind == "factor":
        ages = np.append(ages, ages[-1] + (ages[-1] - ages[-2] if len(ages) > 1 else step))
        values = np.append(1 / np.cumprod(values[::-1])[::-1], 1.0)
    elif kind == "cdf":
        values = 1 / values
    elif values.max() > 5:
        values = values / 100
    named = {key: str(label).strip() for key, label in labels.items() if not pd.isna(label)}
    if "measure" in named and named["measure"] not in (*_MEASURES, *_MEASURES.values()):
        raise InputError(
            f"{name}: the measure {named['measure']!r} is none of {', '.join(_MEASURES)}"
        )
    if "measure" in named:
        named["measure"] = _MEASURES.get(named["measure"], named["measure"])
    if values[-1] < 0.5 * values.max():
        raise InputError(f"{name}: {column!r} falls with age, but it must be cumulative")
    in_months = bool((ages % 3 == 0).all() or "month" in str(age).casefold())
    # A list of factors that ends well above 1 has only stopped.
    complete = values[-1] > 0.9999 and (kind != "factor" or values[-2] > 0.97)
    figures = {"ages": ages.tolist(), "developed": values.tolist()}
    return named | figures | {"in_months": in_months, "is_complete": bool(complete)}
