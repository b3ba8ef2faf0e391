"""Opens each input by what it holds, whatever its name says."""

import gzip
import zlib
from pathlib import Path
from typing import Literal
from uuid import uuid4

import pandas as pd
import pyarrow as pa

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Files, Source
from reserving_lib.intake import limits
from reserving_lib.intake.files import Input, InputFile
from reserving_lib.intake.formats.delimited import open_delimited, read_delimited
from reserving_lib.intake.formats.grid import Grid, from_frame
from reserving_lib.intake.formats.html_tables import is_markup, read_html
from reserving_lib.intake.formats.pages import choose_pages
from reserving_lib.intake.formats.parquet import open_parquet, read_parquet
from reserving_lib.intake.formats.sheet import Sheet, Sought, from_table
from reserving_lib.intake.formats.workbook import read_workbook

_CHUNK = 2**22
Form = Literal["parquet", "workbook", "html", "text"]


def read_grids(item: Input, source: Files, scratch: Path) -> list[Grid]:
    """All the cells of an input."""
    if isinstance(item, pd.DataFrame):
        return [from_frame(item.attrs.get("title", "the triangles DataFrame"), item)]
    return _grids(item.name, *unpacked(item, scratch), source, scratch)


def open_sheets(
    item: Input, name: str, source: Source, sought: Sought, scratch: Path
) -> list[Sheet]:
    """The tables in an input that hold what is sought. `name` is for a DataFrame.

    Text and Parquet may have millions of rows, so they come in batches and not as a grid.
    """
    if isinstance(item, pd.DataFrame):
        return [from_table(name, _arrow(item))]
    path, form = unpacked(item, scratch)
    if form == "parquet":
        return [open_parquet(item.name, path)]
    if form == "text":
        return [open_delimited(item.name, path, source, sought, scratch)]
    return choose_pages(item.name, _grids(item.name, path, form, source, scratch), source, sought)


def _grids(name: str, path: Path, form: Form, source: Files, scratch: Path) -> list[Grid]:
    if form == "workbook":
        return read_workbook(name, path, source.sheet)
    if form == "html":
        return read_html(name, path, source, scratch)
    if form == "parquet":
        return [from_frame(name, read_parquet(name, path))]
    return [read_delimited(name, path, source, scratch)]


def unpacked(item: InputFile, scratch: Path) -> tuple[Path, Form]:
    """The file or an unpacked copy, and what it holds."""
    path = item.path
    if _magic(path).startswith(b"\x1f\x8b"):
        path = _unpack(item, scratch / uuid4().hex)
    magic = _magic(path)
    if not magic:
        raise InputError(f"{item.name} is empty.")
    if magic.startswith(b"PAR1"):
        return path, "parquet"
    if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return path, "workbook"
    return path, "html" if is_markup(path) else "text"


def _magic(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(4)


def _arrow(frame: pd.DataFrame) -> pa.Table:
    columns = []
    for _, column in frame.items():
        try:
            columns.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, OverflowError, TypeError):
            columns.append(pa.array(column.astype("string"), from_pandas=True))
    return pa.Table.from_arrays(columns, [str(name) for name in frame.columns])


def _unpack(file: InputFile, target: Path) -> Path:
    allowed = min(
        limits.UNPACKED_BYTES, max(2**26, limits.PACKING_RATIO * file.path.stat().st_size)
    )
    try:
        with gzip.open(file.path) as packed, target.open("wb") as plain:
            while chunk := packed.read(_CHUNK):
                plain.write(chunk)
                if plain.tell() > allowed:
                    raise InputError(
                        f"{file.name} unpacks to more than {allowed / 2**20:,.0f} MB. The limit is "
                        f"{limits.PACKING_RATIO} times its size, and "
                        f"{limits.UNPACKED_BYTES // 2**30} GB. Unpack it yourself if it is sound."
                    )
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{file.name} is damaged or cut short ({error}). Copy it again.") from None
    return target
