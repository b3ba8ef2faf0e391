"""Reads a Parquet file, within the same limits as text."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from reserving_lib.domain.arrays import Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.intake import limits
from reserving_lib.intake.formats.sheet import Sheet, require_short_fields
from reserving_lib.intake.values.cells import is_text


def open_parquet(name: str, path: Path) -> Sheet:
    with _readable(name):
        schema, rows = pq.read_schema(path), pq.read_metadata(path).num_rows
        header = schema.names
    if rows > limits.ROWS:
        raise InputError(f"{name} has {rows:,} rows; the limit is {limits.ROWS:,}.")
    allowed = min(limits.UNPACKED_BYTES, max(2**28, limits.PACKING_RATIO * path.stat().st_size))

    def batches(wanted: list[int]) -> Iterator[tuple[Ints, pa.Table]]:
        names = [header[at] for at in wanted]
        if twice := [column for column in names if header.count(column) > 1]:
            raise InputError(f"{name} has two columns {twice[0]!r}. Rename one.")
        done = size = 0
        # Text stays in its dictionary until its size is known.
        texts = [field.name for field in schema if is_text(field)]
        with _readable(name), pq.ParquetFile(path, read_dictionary=texts) as file:
            for batch in file.iter_batches(2**20, columns=names):
                batch.validate(full=True)
                numbers = np.arange(done + 1, done + len(batch) + 1)
                done += len(batch)
                size += sum(_size(name, column, numbers) for column in batch.columns)
                if size > allowed:
                    raise InputError(
                        f"{name} unpacks to more than {allowed / 2**20:,.0f} MB. The limit is "
                        f"{limits.PACKING_RATIO} times its size. Export it without compression."
                    )
                table = pa.Table.from_batches([batch]).select(names)
                yield numbers, table.rename_columns([str(at) for at in wanted])

    return Sheet(name, header, batches, is_text=False, title=Path(name).name)


def read_parquet(name: str, path: Path) -> pd.DataFrame:
    """The whole of a small file, with the index that pandas saved in it."""
    with _readable(name):
        shape = pq.read_metadata(path)
        if shape.num_rows * shape.num_columns > limits.TRIANGLE_CELLS:
            raise InputError(f"{name} is too large for triangles. Is it a claims file?")
        return pd.read_parquet(path)


def _size(name: str, column: pa.Array, rows: Ints) -> int:
    if not pa.types.is_dictionary(column.type) or not is_text(column.dictionary):
        return int(column.nbytes)
    lengths = pc.utf8_length(column.dictionary).take(column.indices)
    if (longest := pc.max(lengths).as_py() or 0) > limits.FIELD_CHARACTERS:
        at = pc.index(lengths, longest).as_py()
        require_short_fields(name, column[at : at + 1].dictionary_decode(), rows[at:])
    return int(pc.sum(lengths).as_py() or 0) + 8 * len(column)


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name} is not readable Parquet ({error}). Export it again.") from None
