"""Content hashes, by which stored results are keyed."""

import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc


def fingerprint(*parts: Any) -> str:
    """A short hash of DataFrames, arrays and anything that JSON or `str` can spell."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, pd.DataFrame):
            for name in part.columns:
                digest.update(json.dumps([name, len(part)]).encode())
                _add_column(digest, part[name])
        elif isinstance(part, np.ndarray):
            digest.update(str(part.shape).encode() + part.tobytes())
        else:
            digest.update(json.dumps(part, sort_keys=True, default=str).encode())
    return digest.hexdigest()[:16]


def _add_column(digest: Any, column: pd.Series) -> None:
    if column.isna().all():
        return
    if isinstance(column.dtype, pd.CategoricalDtype):
        digest.update(json.dumps([str(level) for level in column.cat.categories]).encode())
        digest.update(column.cat.codes.to_numpy().astype(np.int32).tobytes())
    elif column.dtype.kind in "biufM":
        digest.update(column.to_numpy().tobytes())
    else:
        text = pa.chunked_array([pa.array(column, pa.large_string())]).combine_chunks()
        text = pc.fill_null(text, "")
        ends = np.frombuffer(text.buffers()[1], np.int64)[text.offset : text.offset + len(text) + 1]
        digest.update(np.diff(ends).tobytes())
        digest.update(text.buffers()[2][ends[0] : ends[-1]])
