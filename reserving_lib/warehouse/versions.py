"""Versions of the clean data, each a DuckDB file that is written once and then only read."""

import platform
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from importlib import metadata, resources
from pathlib import Path

import duckdb

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.queries import connect
from reserving_lib.domain.settings import LIMITS, LOCATION, Settings
from reserving_lib.intake.clean import build_clean_tables, require_one_kind
from reserving_lib.intake.comparison import store_claim_totals
from reserving_lib.intake.database import fetch
from reserving_lib.intake.files import InputFile, find_files
from reserving_lib.warehouse.atomic import new_file
from reserving_lib.warehouse.clean_data import CleanData
from reserving_lib.warehouse.hashes import checked, hashed_folder, matches, read_record, require
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import DataVersion, StoredFile
from reserving_lib.warehouse.source_hash import source_hash

Extract = Mapping[str, Sequence[InputFile]]

_SMALL_BYTES = 20e6
_ONE_THREAD_BYTES = 4e6
_LIBRARIES = "duckdb holidays numba numpy optuna pandas pyarrow scipy torch xgboost xgboost-cpu"
_READERS = "babel python-calamine python-dateutil"  # month names, workbooks, dates


@cache
def library_versions() -> dict[str, str]:
    """Of the installed libraries that can move a figure, or that decide what is read."""
    versions = {"python": ".".join(platform.python_version_tuple()[:2])}
    for name in sorted(f"{_LIBRARIES} {_READERS}".split()):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


@cache
def code_version() -> str:
    """The release, and a hash of the code, the queries and the libraries that compute figures."""
    texts = {}
    sources = (("reserving_lib", "*.py"), ("reserving_lib", "*.json"), ("reserving_sql", "*.sql"))
    for package, pattern in sources:
        root = Path(str(resources.files(package)))
        for name in sorted(path.relative_to(root).as_posix() for path in root.rglob(pattern)):
            if not name.startswith(("report/", "simulate/", "workbench/")):
                texts[name] = (root / name).read_text(encoding="utf-8")
    digest = fingerprint(library_versions(), source_hash(texts))
    return f"{metadata.version('claims-reserving')}+{digest[:10]}"


def find_extract(settings: Settings) -> Extract:
    """The files that the settings name, and the results of their queries."""
    require_one_kind({kind: s.files or s.url or () for kind, s in settings.inputs.items()})
    files = {kind: find_files(source.files, kind) for kind, source in settings.inputs.items()}
    return files | {kind: [result] for kind, result in fetch(settings.inputs).items()}


def version_of(extract: Mapping[str, Sequence[InputFile | StoredFile]], settings: Settings) -> str:
    """A hash of the files and of all that bears on how they are read."""
    reading = {kind: set(LOCATION) for kind in settings.inputs}
    limits = {"data": set(LIMITS)}
    return fingerprint(
        {kind: [(file.name, file.sha256) for file in files] for kind, files in extract.items()},
        settings.model_dump(mode="json", include={*reading, "data"}, exclude=reading | limits),
        settings.valuation.model_dump(
            include={"grain", "origin_grain", "year_end_month", "segment", "classes", "origins"}
        ),
        code_version(),
        list(map(settings.allocated_by, settings.inputs)),
    )


def ingest(home: Home, extract: Extract, settings: Settings) -> DataVersion:
    """Build the clean tables, unless this version exists, from the home's copies of the files."""
    version = version_of(extract, settings)
    target = home.path / "data" / version
    if target.is_dir():
        return data_version(home, version)
    # New copies take their place only if they can be read, and before the tables that name them.
    with hashed_folder(target) as folder, ExitStack() as new_copies:
        copies = {
            kind: [_archived(home, file, new_copies) for file in files]
            for kind, files in extract.items()
        }
        record = build_version(folder, version, copies, settings)
        home.mark_format()
    return record


def build_version(folder: Path, version: str, extract: Extract, settings: Settings) -> DataVersion:
    try:
        with connect(folder / "clean.duckdb") as connection:
            facts = build_clean_tables(connection, extract, settings, on_disk=True)
            store_claim_totals(connection, facts)
    except (duckdb.IOException, duckdb.FatalException) as error:
        raise OSError(str(error)) from None
    files = tuple(
        StoredFile(kind=kind, name=file.name, sha256=file.sha256, bytes=file.path.stat().st_size)
        for kind, files in extract.items()
        for file in files
    )
    record = DataVersion(version=version, files=files, facts=facts)
    (folder / "version.json").write_text(record.model_dump_json(indent=1), encoding="utf-8")
    return record


def _archived(home: Home, file: InputFile, new_copies: ExitStack) -> InputFile:
    copy = home.path / "inputs" / file.sha256
    if not matches(copy, file.sha256):
        copy = new_copies.enter_context(new_file(copy))
        shutil.copyfile(file.path, copy)
        if not matches(copy, file.sha256):
            raise InputError(f"{file.path} changed while it was read. Run again.")
    return InputFile(file.name, copy)


def archived_extract(home: Home, version: DataVersion) -> Extract:
    """The home's own copies of a version's input files, checked against their hashes."""
    extract: dict[str, list[InputFile]] = {kind: [] for kind in Settings().inputs}
    for stored in version.files:
        copy = require(home.path / "inputs" / stored.sha256, stored.sha256)
        extract[stored.kind].append(InputFile(stored.name, copy))
    return extract


def data_version(home: Home, version: str) -> DataVersion:
    return read_record(DataVersion, checked(home.path / "data" / version, "version.json"))


def database_path(home: Home, version: str) -> Path:
    return home.path / "data" / version / "clean.duckdb"


def checked_database(home: Home, version: str) -> Path:
    return checked(home.path / "data" / version, "clean.duckdb")


@contextmanager
def database_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (duckdb.IOException, duckdb.ConnectionException, duckdb.BinderException) as error:
        if "read a database file with version number" in str(error):
            raise InputError(
                f"{path} was written by an earlier release with a DuckDB newer than "
                f"{duckdb.__version__}. Upgrade DuckDB. Nothing was changed."
            ) from None
        raise InputError(
            f"Cannot open {path}. If another program has it open for writing, close that or open "
            f"it read-only there. Nothing was changed. ({str(error).splitlines()[0]})"
        ) from None


@contextmanager
def open_clean(home: Home, version: str) -> Iterator[CleanData]:
    path, facts = checked_database(home, version), data_version(home, version).facts
    with database_errors(path):
        small = path.stat().st_size < _ONE_THREAD_BYTES
        connection = connect(path, read_only=True, small=small)
    with connection:
        yield CleanData(connection, facts)


@contextmanager
def kept_clean(home: Home, version: str) -> Iterator[None]:
    """Opening the tables is as slow as a query, unless another connection has them. A large
    database is not kept, since its buffers would be too."""
    path = database_path(home, version)
    is_small = path.exists() and path.stat().st_size < _SMALL_BYTES
    with open_clean(home, version) if is_small else nullcontext():
        yield
