"""The tables of a home, as views over its current files. Reading never blocks a run."""

import re
import warnings
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.options import hint
from reserving_lib.domain.queries import connect, identifier
from reserving_lib.models.base import SCORING
from reserving_lib.warehouse.definitions import CLEAN, Definition, definitions
from reserving_lib.warehouse.forecast_file import Draws
from reserving_lib.warehouse.hashes import require
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Publication
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.stored_fit import StoredFit
from reserving_lib.warehouse.versions import (
    code_version,
    data_version,
    database_errors,
    database_path,
)

_CATALOGUE = re.compile(
    r"show|describe|pragma\w*|information_schema|(duckdb|sqlite|pg)_\w+|export|query\w*"
)
_TEXTS = re.compile(r"'[^']*'|--.*")


class Results:
    """The results in a home folder, as they stand when it is opened.

    Each file is checked against its hash before it is read. One that is missing or damaged raises
    `InputError`, with its path, from the tables that it is in.

    Args:
        home: the folder of a run; by default `RESERVING_HOME`, else `reserving_home`.
        publication: an earlier state of its tables; by default the current one.

    Example:
        >>> def reserves(home="reserving_home"):
        ...     with Results(home) as results:
        ...         return results.table("reserves")
    """

    def __init__(
        self, home: str | PathLike[str] | None = None, publication: Publication | None = None
    ) -> None:
        self.home = Home.open(None if home is None else Path(home))
        self.publication = publication or self.home.current()
        self.version = data_version(self.home, self.publication.data_version)
        self._connection = connect()
        self._connection.execute("SET parquet_metadata_cache = true")
        self._connection.execute("SET VARIABLE extracted = ?", [self.version.facts.extracted])
        self._connection.execute("SET VARIABLE evaluated = ?", [self.publication.evaluation_date])
        self._connection.execute("SET VARIABLE year_end = ?", [self.version.facts.year_end_month])
        self._definitions = definitions(self.home, self.publication, self.version)
        self._made: dict[str, tuple[Definition, str]] = {}  # each with the words that it reads
        self.tables = sorted(name for name in self._definitions if name[0] != "_" and name != CLEAN)

    def __enter__(self) -> "Results":
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def table(self, name: str) -> pd.DataFrame:
        return self.sql(self.query_for(name))

    def query_for(self, name: str) -> str:
        if name not in self.tables:
            raise InputError(f"Unknown table {name!r}. {hint(name, self.tables)}")
        return f"SELECT * FROM {identifier(name)} ORDER BY ALL"

    def sql(self, query: str, parameters: Any = None) -> pd.DataFrame:
        return self.arrow(query, parameters).to_pandas(date_as_object=False)

    def arrow(self, query: str, parameters: Any = None) -> pa.Table:
        try:
            self._prepare(query, set())
            relation = self._connection.sql(query, params=parameters)
            return pa.table({}) if relation is None else relation.to_arrow_table()
        except duckdb.Error as error:
            raise InputError(f"The query failed: {error}") from None

    def forecast(
        self, model: str = "recommended", day: Any = None, draws: Draws = True
    ) -> Forecast:
        """A stored forecast with its draws, by default at the last run's evaluation date."""
        return self._result(model, day).forecast(draws)

    def fit(self, model: str, day: Any = None) -> StoredFit:
        """A stored fit, whose `predict(claims, delays)` scores single claims. Nothing is refitted.

        Args:
            model: a hazard, delay or claim-by-claim model of the run, or a variant of one.
            day: any evaluation date in the tables; by default the last run's.
        """
        result = self._result(model, day)
        made_by = result.record.code_version
        if (fit := result.fit()) is None:
            again = " Earlier releases stored none: run again." * (made_by != code_version())
            raise InputError(
                f"{result.id}, of {made_by}, cannot score single claims. {SCORING}{again}"
            )
        if made_by != code_version():
            text = f"{result.id} was fitted by {made_by}, which may score claims differently."
            warnings.warn(text, stacklevel=2)
        return fit

    def _result(self, model: str, day: Any) -> Result:
        try:
            day = pd.Timestamp(day).date() if day else self.publication.evaluation_date
        except (TypeError, ValueError):
            raise InputError(f"{day!r} is not a date like 2024-12-31.") from None
        entry = self.publication.dates.get(day)
        result = (
            Result(self.home, entry.results[model]) if entry and model in entry.results else None
        )
        if result is None or result.record.status != "ok":
            raise InputError(f"There is no forecast of {model!r} at {day}: see the fits table.")
        return result

    def _prepare(self, query: str, done: set[str]) -> None:
        """Check and make the views that the query names, and those that they read: making all takes
        longer than most queries. One that asks for the catalogue gets all."""
        words = set(re.findall(r"\w+", query.casefold()))
        wants_all = any(map(_CATALOGUE.fullmatch, words))
        for name, define in self._definitions.items():
            if name in done or not (wants_all or name.casefold() in words):
                continue
            done.add(name)
            made = self._made.get(name)
            definition = made[0] if made else define()
            source = definition.source
            reads = made[1] if made else _TEXTS.sub("", source) if isinstance(source, str) else ""
            for path, digest in (definition.files or {}).items():
                require(path, digest)
            self._prepare(reads, done)
            if not made:
                self._make(name, source)
                self._made[name] = definition, reads

    def _make(self, name: str, source: str | pa.Table) -> None:
        if isinstance(source, pa.Table):
            self._connection.register(name, source)
            return
        path = database_path(self.home, self.version.version)
        with database_errors(path) if name == CLEAN else nullcontext():
            self._connection.execute(source)
