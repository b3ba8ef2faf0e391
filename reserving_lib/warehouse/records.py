"""The JSON records of a home. Stored homes depend on these fields: only add, with a default."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import Field

from reserving_lib.domain.facts import Facts
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.options import Options
from reserving_lib.domain.settings import Settings


class StoredFile(Options):
    kind: str
    name: str
    sha256: str
    bytes: int


class DataVersion(Options):
    """One build of the clean tables."""

    version: str
    files: tuple[StoredFile, ...]
    facts: Facts


class Plan(Options):
    """All that a run's figures depend on, beside the code. The last date is the evaluation date."""

    settings: Settings
    models: tuple[str, ...] = ()
    data_version: str = ""
    dates: tuple[date, ...] = ()
    first_date: date | None = None  # no blend reads an earlier one
    is_backfill: bool = False  # only in format 1
    refit: str = ""  # only in format 1

    @property
    def first(self) -> date:
        return self.first_date or self.dates[0]

    @property
    def id(self) -> str:
        return fingerprint(self.model_dump(mode="json"))


class FitRecord(Options):
    """How one model fared at one date, and all that is needed to retrace it."""

    evaluation_date: date
    model: str
    key: str  # of the snapshot, the `options` and the code version
    status: Literal["ok", "skipped", "failed"]
    reason: str | None = None
    seconds: float = 0.0
    snapshot: str
    data_version: str
    code_version: str
    libraries: dict[str, str] = Field(default_factory=dict)  # they are part of the code version
    plan: str
    options: dict[str, Any]  # every setting that bears on the figures, the seed included
    inputs: tuple[str, ...] = ()  # the results that a blend was made from
    dagster_run_id: str | None = None
    what_if: str = ""  # the one that made it, though a later run may book it
    fitted_at: datetime
    metrics: dict[str, float] = Field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    # Where a payment model can take the stored counts for its own: the warnings that go with them.
    count_warnings: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()


class Tracking(Options):
    """A result's MLflow run."""

    server: str  # "home", or a hash of the tracking address
    experiment_id: str
    run_id: str
    backtest: str = ""  # the last one whose metrics were logged
    superseded: bool = False  # as the run is tagged


class Lock(Options):
    reason: str
    locked_at: datetime


class DateEntry(Options):
    snapshot: str
    results: dict[str, str]  # model -> result id, which is its folder under results/
    backtest: str = ""  # its folder under backtests/
    lock: Lock | None = None


class WhatIf(Options):
    """An alternative to the booked figure."""

    plan: str
    result: str  # its `recommended`


class Publication(Options):
    """Which stored results the tables show."""

    plan: str
    standing: str = ""  # the plan that later runs follow, while `plan` looks back with --as-of
    data_version: str
    evaluation_date: date  # the one that the report is about
    dates: dict[date, DateEntry]
    notes: tuple[str, ...] = ()  # what was superseded, or differs under a lock

    @property
    def id(self) -> str:
        return fingerprint(self.model_dump(mode="json"))
