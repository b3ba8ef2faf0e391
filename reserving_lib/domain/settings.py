"""The settings of a run, as `reserving.toml` holds them."""

import re
import tomllib
from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from reserving_lib.domain.accounts import Accounts
from reserving_lib.domain.assumptions import Entries, Judgement, Label, Positive, Report, Tail
from reserving_lib.domain.booking import Selection, Treaty
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.inflation import Indexation, Inflation
from reserving_lib.domain.options import Options
from reserving_lib.domain.periods import Grain, Resolution

_ONE_OR_MORE = BeforeValidator(lambda v: (v,) if isinstance(v, str) else v)
Names = Annotated[tuple[str, ...], _ONE_OR_MORE]
AmountMeaning = Literal[
    "payment",
    "expense",
    "recovery",
    "credit",
    "included_expense",
    "included_recovery",
    "reserve",
    "expense_reserve",
    "incurred",
    "expense_incurred",
    "net_incurred",
    "ignore",
]
TypeMeaning = Literal[
    "payment", "expense", "recovery", "reserve", "movement", "credit", "reversal", "void", "ignore"
]
ReserveForm = Literal["outstanding", "movements", "incurred", "incurred_movements", "drawn_down"]
Money = Literal["paid", "case_reserve"]
Layout = Literal["claims", "transactions", "loss_run"]
Given = Literal[
    "paid", "incurred", "case_reserve", "reported_count", "closed_count", "premium", "exposure"
]
Reconciled = Literal["paid", "case_reserve", "incurred"]
Basis = Literal["gross", "net", "ceded"]
Part = Literal["expenses", "recoveries"]
OriginKind = Literal["accident", "underwriting", "report"]
KINDS = ("claims", "payments", "policies", "exposure")  # the inputs that have a row per record
JOINED = " / "  # between the columns' values in the name of a segment
FILL_IN = "FILL IN"  # what `reserving init` writes where it cannot tell

_PASSWORD = r"(?i)://[^:/@]*:[^@].*@|(password|pwd)\s*=\s*[^&;\s]"
_RELATIVE_SQLITE = r"^(sqlite:///)([^$].*)"
_FILES = ("benchmark", "past", "discount_curves", "booked", "shares")  # the keys that take one
_HALF_YEAR = ("half_year", "half year", "halfyear", "half", "semester")
GrainName = Annotated[Grain, BeforeValidator(lambda v: "half-year" if v in _HALF_YEAR else v)]


class Files(Options):
    """Where one kind of input lies, and whatever about its form cannot be recognised."""

    files: Names = ()
    url: str | None = None  # of a database, in place of files
    query: str | None = None  # SQL, or a .sql file
    watch: str | None = None  # a cheap query whose result changes when that of `query` does
    columns: dict[str, Names] = Field(default_factory=dict)
    date_format: str | None = None
    decimal: Literal[".", ","] | None = None
    delimiter: str | None = Field(None, min_length=1, max_length=1)
    encoding: str | None = None
    sheet: str | tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _check_database(self) -> Self:
        # Settings are stored and printed, so no message here may repeat the address.
        if re.search(_PASSWORD, re.sub(r"\$\{\w+\}", "", self.url or "")):
            raise ValueError(
                "url holds a password. Put it in an environment variable, and name that in its "
                'place, as in "postgresql://user:${CLAIMS_PASSWORD}@host/claims"'
            )
        if bool(self.url) != bool(self.query) or (self.watch and not self.url):
            raise ValueError("a database takes both url and query")
        if self.url and self.files:
            raise ValueError("give files or url, not both")
        return self


class Source(Files):
    features: Names = ()
    categorical: Names = ()  # features whose numbers are codes
    key: Names = ()  # columns that, with claim_id, identify a claim
    layout: Layout | None = None
    statuses: dict[str, Literal["open", "closed", "reopened"]] = Field(default_factory=dict)
    amounts: dict[str, AmountMeaning] = Field(default_factory=dict)  # by header
    # By header, then by value.
    types: dict[str, dict[str, Annotated[tuple[TypeMeaning, ...], _ONE_OR_MORE]]] = Field(
        default_factory=dict
    )
    ignore: Names = ()  # columns that have no bearing on the amounts
    cumulative: bool | None = None
    reserves: ReserveForm | None = None
    reversed_signs: Annotated[tuple[Money, ...], _ONE_OR_MORE] | None = None
    unit: Positive | None = None  # 1000 for amounts in thousands
    currency: str | dict[str, str] | None = None  # one for all, or by the name of a file
    add_up: bool = False  # rows that share a claim number are parts of one claim
    event: str | None = None  # the column that groups claims, where it has another header


class Pointed(Options):
    """Where a table of triangles is, and what its titles and labels do not say."""

    range: str | None = None  # such as "Paid!B4:L14"
    orientation: Literal["origins_down", "origins_across"] | None = None
    first_origin: (
        Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, int | date) else v)] | None
    ) = None
    cumulative: bool | None = None
    ages: Literal["months", "from_0", "from_1"] | None = None
    missing: Literal["zero", "unknown"] | None = None  # increments that are blank or have no row
    basis: Basis | None = None
    origins: OriginKind | None = None


class TriangleTable(Pointed):
    file: str | None = None  # its name, where there are several
    segment: str | None = None
    measure: Given | Literal[""] | None = None
    unit: Positive | None = None
    currency: str | None = None


class Triangles(Files, Pointed):
    running_premium: Literal["to_date", "whole"] | None = None
    # One for all, or by the name of a file, a sheet or a range. A measure of "" leaves it out.
    measure: Given | dict[str, Given | Literal[""]] | None = None
    unit: Positive | dict[str, Positive] | None = None
    currency: str | dict[str, str] | None = None
    tables: tuple[TriangleTable, ...] = ()  # if any are given, no others are read


class Data(Options):
    start: date | None = None
    extracted: date | None = None
    max_rejected: float = Field(0.1, ge=0, le=1)
    resolution: Resolution | None = None
    recoveries: Literal["net", "gross"] = "net"
    expenses: bool = True
    apart: Annotated[tuple[Part, ...], _ONE_OR_MORE] = ()  # developed apart from the indemnity
    rates: dict[str, Positive] = Field(default_factory=dict)  # what one unit of a currency is worth
    control_totals: dict[Reconciled, float] = Field(default_factory=dict)  # the general ledger's
    control_tolerance: float = Field(1.0, ge=0)  # an amount
    # Against the last extract, as shares of a segment's claims or paid:
    max_absent: float = Field(0.02, ge=0, le=1)  # what may be lost
    max_restated: float = Field(0.25, ge=0)  # by how much its history may grow or shrink
    min_affected: int = Field(10, ge=0)  # the claims that it takes for either to count
    max_payment: float = Field(1.0, gt=0)  # a new one, as a multiple of all that was ever paid


LOCATION = ("files", "url", "query", "watch")  # where an input is, and not how it is read
LIMITS = ("max_absent", "max_restated", "min_affected", "max_payment")  # they bear on no table


class Valuation(Options):
    grain: GrainName | None = None
    origin_grain: GrainName | None = None  # of the accident periods, where it is coarser
    year_end_month: int = Field(12, ge=1, le=12)
    origins: OriginKind | None = None  # of claims; triangles say their own
    segment: str | tuple[str, ...] | None = None
    classes: dict[str, tuple[Label, ...]] = Field(default_factory=dict)  # each with its segments
    as_of: date | None = None
    history: int = Field(8, ge=0)
    window_years: int | None = Field(None, ge=1, le=100)
    lag_days: int = Field(0, ge=0, le=366)
    tail: Tail | None = None  # ultimate paid ÷ paid at the triangle's edge
    count_tail: Tail | None = None
    large_claims: float | None = Field(None, gt=0)  # claims are capped here, their excess apart
    large_claims_index: Indexation | None = None
    seed: int = Field(0, ge=0, lt=2**31)
    draws: int = Field(1000, ge=20, le=100_000)

    @model_validator(mode="after")
    def _classes_are_apart(self) -> Self:
        members = [name.casefold() for names in self.classes.values() for name in names]
        for name in (name for name in members if members.count(name) > 1):
            raise ValueError(f"classes lists {name!r} twice. Put each segment in one class")
        return self

    @property
    def segment_columns(self) -> tuple[str, ...]:
        return (
            (self.segment,)
            if isinstance(self.segment, str) and self.segment
            else tuple(self.segment or ())
        )


class Run(Options):
    jobs: int | None = Field(None, ge=1)  # by default all cores, as far as memory allows
    dask: str | None = None  # a scheduler's address


def sql_text(query: str, folder: Path) -> str:
    """The query itself, or the text of the .sql file that it names."""
    if not query.lower().endswith(".sql") or "\n" in query:
        return query
    path = folder / Path(query).expanduser()
    try:
        return path.read_text(encoding="utf-8-sig") + "\n"
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"Cannot read the query in {path} as UTF-8 text: {error}.") from None


def _unanswered(table: dict[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from (f"{key}.{inner}" for inner in _unanswered(value))
        elif value == FILL_IN:
            yield key


def _with_files(value: Any, placed: Callable[[str], str], key: str = "") -> Any:
    """The settings with the path of each side table, wherever it stands."""
    if not key:
        own = {"accounts", "basis", "inflation", "models", "report", "segments"} & value.keys()
        return value | {name: _with_files(value[name], placed, name) for name in own}
    if key in _FILES and isinstance(value, dict):
        value = value.get("file", value)
    if isinstance(value, dict):
        return {name: _with_files(inner, placed, f"{name}" or key) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_with_files(each, placed, key) for each in value]
    return placed(value) if key in _FILES and isinstance(value, str) else value


def variants_in(models: dict[str, Any]) -> dict[str, str]:
    tables = {name: table for name, table in models.items() if isinstance(table, dict)}
    return {n: str(tables[n]["variant_of"]) for n in sorted(tables) if "variant_of" in tables[n]}


class Settings(Options):
    claims: Source = Source()
    payments: Source = Source()
    policies: Source = Source()
    exposure: Source = Source()
    triangles: Triangles = Triangles()
    data: Data = Data()
    valuation: Valuation = Valuation()
    models: dict[str, Any] = Field(default_factory=dict)  # `use`, and a table for each model
    judgement: Judgement = Judgement()
    inflation: Inflation | None = None
    basis: Entries = ()  # further assumptions of the whole book, and those that hold from a date
    segments: dict[str, Entries] = Field(default_factory=dict)
    selection: tuple[Selection, ...] = ()
    reinsurance: tuple[Treaty, ...] = ()
    report: Report = Report()
    accounts: Accounts | None = None
    run: Run = Run()

    @model_validator(mode="after")
    def _says_each_thing_once(self) -> Self:
        spellings = {name.casefold(): name for name in self.segments}
        for name in self.segments.keys() - spellings.values():
            other = spellings[name.casefold()]
            raise ValueError(f"[segments.{name}] and [segments.{other}] are the same. Join them")
        seen: set[tuple[str, date | None, str]] = set()
        for table, entries in self.entries.items():
            for entry in entries:
                for key in entry.model_dump(exclude_none=True, exclude={"since", "reason"}):
                    if (said := (table.casefold(), entry.since, key)) in seen:
                        when = f"from {entry.since}" if entry.since else "without a date"
                        raise ValueError(
                            f"[{table}] sets {key} twice {when}. Join the two entries, or give one "
                            "another `since`"
                        )
                    seen.add(said)
        return self

    def allocated_by(self, kind: str) -> tuple[str, ...]:
        """The columns of an input that are read only to allocate the IBNR."""
        allocation = self.accounts and self.accounts.allocation
        return allocation.columns_of(kind) if allocation else ()

    @property
    def variants(self) -> dict[str, str]:
        """Each with the name of its model."""
        return variants_in(self.models)

    @property
    def entries(self) -> dict[str, Entries]:
        """By the name of their table."""
        return {"basis": self.basis} | {f"segments.{n}": own for n, own in self.segments.items()}

    @classmethod
    def load(cls, path: Path) -> "Settings":
        """Read a TOML file. Its `files`, .sql files and SQLite databases are relative to it."""
        return cls.as_if_in(path)

    @classmethod
    def as_if_in(cls, path: Path, text: str | None = None) -> "Settings":
        """What `load` would give, were `text` in the file."""
        folder = path.resolve().parent

        def placed(name: str) -> str:
            return str(folder / Path(name).expanduser())

        try:
            values = tomllib.loads(path.read_text(encoding="utf-8-sig") if text is None else text)
            for key in _unanswered(values):
                raise InputError(f'{key} is still "{FILL_IN}". Its comment says what to put there.')
            settings = cls(**_with_files(values, placed))
        except OSError as error:
            raise InputError(f"Cannot read the settings file {path}: {error.strerror}.") from None
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise InputError(f"{path} is not valid UTF-8 TOML: {error}.") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        files = {
            kind: {
                "files": list(map(placed, source.files)),
                "url": source.url
                and re.sub(_RELATIVE_SQLITE, lambda m: m[1] + placed(m[2]), source.url),
                "query": source.query and sql_text(source.query, folder),
                "watch": source.watch and sql_text(source.watch, folder),
            }
            for kind, source in settings.inputs.items()
        }
        return settings.changed(**files)

    def read_again(self) -> "Settings":
        """With each side table as its file has it now."""
        return Settings(**_with_files(self.model_dump(), str))

    def as_written(self) -> dict[str, Any]:
        """As a file would hold them: no defaults, and each side table by its path."""
        return dict(_with_files(self.model_dump(exclude_defaults=True), str))

    @property
    def sources(self) -> dict[str, Source]:
        return {kind: getattr(self, kind) for kind in KINDS}

    @property
    def inputs(self) -> dict[str, Files]:
        return {**self.sources, "triangles": self.triangles}

    def changed(self, **sections: dict[str, Any]) -> "Settings":
        """A copy with some keys of some sections replaced. A value of None changes nothing."""
        values = self.model_dump()
        for section, changes in sections.items():
            values[section] |= {key: value for key, value in changes.items() if value is not None}
        return Settings(**values)
