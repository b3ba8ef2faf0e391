"""The small tables that settings name by their file. The settings hold their rows too, so that a
stored run does not need the file."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from reserving_lib.domain.errors import InputError


def read_table(path: str | Path) -> pd.DataFrame:
    """As text, under headers in lower case with underscores."""
    try:
        if Path(path).suffix.lower().startswith(".xls"):
            table = pd.read_excel(path, engine="calamine", dtype=str)
        else:
            table = pd.read_csv(path, sep=None, engine="python", dtype=str, encoding="utf-8-sig")
    except Exception as error:
        reason = getattr(error, "strerror", None) or "it is not a table"
        raise InputError(f"cannot read {path}: {reason}") from None
    table = table.dropna(how="all").dropna(how="all", axis=1).fillna("")
    return table.rename(columns=header).map(str.strip)


def header(name: Any) -> str:
    return re.sub(r"\W+", "_", str(name).strip()).casefold()


def column(table: pd.DataFrame, name: str, kind: str, path: str | Path) -> list[Any]:
    """`kind` is "a date like 2024-12-31", "a year", or "a number", which may end in %."""
    if name not in table:
        raise InputError(f"{path} needs the column {name}; it has {', '.join(table)}")
    text = table[name]
    if kind.startswith("a date"):
        values = pd.to_datetime(text, format="ISO8601", errors="coerce").dt.date
    else:
        values = pd.to_numeric(text.str.removesuffix("%"), errors="coerce")
        values = values / (1 + 99 * text.str.endswith("%"))
        values = values.where(values.between(1900, 2200)) if kind == "a year" else values
    for row in values.index[values.isna()][:1]:
        raise InputError(f"{path}, row {row + 2}, column {name}: {text[row]!r} is not {kind}")
    return list(values.astype(int) if kind == "a year" else values)


def require_once(keys: list[Any], path: str | Path) -> None:
    for at in pd.Series(keys).loc[lambda each: each.duplicated()].index[:1]:
        raise InputError(f"{path} gives {' '.join(map(str, keys[at]))} twice")
