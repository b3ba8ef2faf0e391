"""The JSON records of a home. Stored homes depend on these fields: only add, with a default."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any, Literal

from pydantic import Field

from reserving_lib.domain.facts import Facts
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.notices import Notice
from reserving_lib.domain.options import Options
from reserving_lib.domain.settings import Settings

HEADLINES = {  # the first of these that a blend has is its figure
    "total_paid": "reserve",
    "incurred_change": "ultimate less incurred",
    "ibnr_count": "number of unreported claims",
}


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
    chosen: dict[str, Any] = Field(default_factory=dict)  # options, as tuning or the data set them
    warnings: tuple[str, ...] = ()
    # Where a payment model can take the stored counts for its own: the warnings that go with them.
    count_warnings: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    notices: dict[str, tuple[str, dict[str, Any]]] = Field(default_factory=dict)  # code, figures
    # Of a slow fit: the key of all that it read, and its warnings and notes before the basis.
    raw_key: str = ""
    raw_said: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())

    def typed(self, texts: Sequence[str]) -> tuple[Notice, ...]:
        """Its warnings or notes, with their codes again."""
        kinds: Any = (self.notices.get(text, ("other", {})) for text in texts)
        return tuple(Notice(text, c, **f) for text, (c, f) in zip(texts, kinds, strict=True))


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
    publication: str = ""  # the stamp of the one that signed it
    seals: dict[str, str] = Field(default_factory=dict)  # by folder, the hash of its files' hashes
    prepared_by: str = ""  # as given: nothing authenticates a name
    reviewed_by: str = ""


class DateEntry(Options):
    snapshot: str
    results: dict[str, str]  # model -> result id, which is its folder under results/
    backtest: str = ""  # its folder under backtests/
    lock: Lock | None = None
    # Of a date that keeps its figures: the names that later extracts have for its segments.
    renamed: dict[str, str] = Field(default_factory=dict)

    def folders(self, day: date) -> list[str]:
        """Those that the tables read, relative to the home."""
        backtests = [f"backtests/{self.backtest}"] * bool(self.backtest)
        results = [f"results/{each}" for each in self.results.values()]
        return [f"snapshots/{day}/{self.snapshot}", *results, *backtests]


class Scoring(Options):
    """What a date's backtest and movement were made from."""

    day: date
    data_version: str
    results: dict[str, str]  # by model, those that have figures
    earlier: dict[str, str] = Field(default_factory=dict)  # those that their movements start from
    signed: str = ""  # or the backtest whose movements a held date keeps
    renamed: dict[date, dict[str, str]] = Field(default_factory=dict)  # as in each `DateEntry`
    discloses: bool = False
    year_ends: tuple[str, ...] = ()  # the blends of earlier ones, for the disclosures
    imported: tuple[tuple[date, str, int, float], ...] = ()  # and the ultimates booked before those


class Comparison(Options):
    """Two data versions with the settings that read them, and how the second differs."""

    previous: str
    previous_settings: Settings
    current: str
    settings: Settings
    causes: tuple[str, ...] = ()  # of the changes to the history: files, settings, code
    summary: str = ""  # empty if there is none
    renamed: dict[str, str] = Field(default_factory=dict)
    stops: tuple[str, ...] = ()  # what the files changed beyond the limits
    doubts: tuple[str, ...] = ()  # what may be damage in the new periods, or may be ordinary life


class Acceptance(Options):
    """A person let an extract through that the limits had stopped."""

    reason: str
    accepted_at: datetime
    accepted_by: str
    changes: tuple[str, ...]  # what had stopped it

    def __str__(self) -> str:
        return (
            f"The changes to the extract were accepted on {self.accepted_at:%Y-%m-%d} by "
            f"{self.accepted_by}: {self.reason}"
        )


class Restatement(Options):
    """A run changed the figure of a date that had one."""

    evaluation_date: date
    measure: str
    before: float
    after: float
    why: str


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
    changes: str = ""  # the folder under changes/ that compares the extract with the one before
    stops: tuple[str, ...] = ()  # where that is beyond the limits, and why it was published
    accepted: Acceptance | None = None
    restated: tuple[Restatement, ...] = ()
    unlocks: tuple[str, ...] = ()  # the reason for each so far

    @property
    def id(self) -> str:
        """It names the reports, so a field that format 2 lacked counts only where it is used."""
        return fingerprint(_as_in_format_2(self.model_dump(mode="json")))

    @property
    def id_in_format_1(self) -> str:
        return fingerprint(_as_in_format_2(self.model_dump(mode="json", exclude={"standing"})))


def _as_in_format_2(values: Any) -> Any:
    added: tuple[str, ...] = (
        "changes",
        "stops",
        "accepted",
        "restated",
        "renamed",
        "publication",
        "seals",
    )
    added += ("prepared_by", "reviewed_by", "unlocks")
    if not isinstance(values, dict):
        return values
    return {k: _as_in_format_2(v) for k, v in values.items() if v or k not in added}
