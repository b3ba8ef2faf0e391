"""A simulated extract: input tables, the settings that read them, and the truth."""

from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from reserving_lib.domain.errors import InputError


@dataclass(frozen=True, eq=False)
class Scenario:
    """A simulated extract with its future, as `simulate` and `simulate_book` give it.

    `as_extracted(day)` cuts the future off, and `write(folder)` saves the files for `reserving
    run`.

    Attributes:
        tables: DataFrames by name: "claims", and perhaps "payments", "policies" and "exposure".
        settings: the sections of a `reserving.toml` that read them, without `files`.
        truth: what only the simulation knows, such as a book's "reserve". The keys vary.

    Example:
        >>> scenario = simulate("calm", size=0.05)
        >>> book = Portfolio(**scenario.tables, settings=scenario.settings)
        >>> ChainLadder().fit(book.snapshot()).forecast(200), scenario.truth["reserve"]
    """

    tables: dict[str, pd.DataFrame]
    settings: dict[str, Any]
    truth: dict[str, Any] = field(default_factory=dict)

    def as_extracted(self, day: date) -> "Scenario":
        """The tables as an extract taken at the end of `day` would hold them."""
        end, tables = pd.Timestamp(day), dict(self.tables)
        dated = {"claims": "report_date", "payments": "payment_date", "policies": "start_date"}
        for kind in tables.keys() & dated.keys():
            tables[kind] = tables[kind][tables[kind][dated[kind]] <= end]
        if "exposure" in tables:
            periods = tables["exposure"]["period"]
            ended = [name for name in periods.unique() if pd.Period(name).end_time.date() <= day]
            tables["exposure"] = tables["exposure"][periods.isin(ended)]
        if "settlement_date" in tables["claims"]:
            settled = tables["claims"]["settlement_date"]
            tables["claims"] = tables["claims"].assign(
                settlement_date=settled.where(settled <= end)
            )
        data = self.settings.get("data", {}) | {"extracted": day}
        return replace(self, tables=tables, settings=self.settings | {"data": data})

    def write(self, folder: Path) -> Path:
        """Write a CSV file per table and a `reserving.toml`, whose path is returned."""
        settings = dict(self.settings)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for kind, table in self.tables.items():
                table.to_csv(folder / f"{kind}.csv", index=False, date_format="%Y-%m-%d")
                settings[kind] = {"files": [f"{kind}.csv"], **settings.get(kind, {})}
            (folder / "reserving.toml").write_text(tomli_w.dumps(settings), encoding="utf-8")
        except OSError as error:
            raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
        return folder / "reserving.toml"
