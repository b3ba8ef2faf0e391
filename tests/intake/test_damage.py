"""Damaged copies of the sample files give a result or an `InputError`, and soon."""

import gzip
import io
import time
import warnings
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from reserving_lib import InputError, Portfolio

DATA = Path(__file__).parents[2] / "data"
SCRAPS = [
    b'"',
    b",",
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"<",
    b"-",
    b"9" * 30,
    b"e400",
    b"#N/A",
    b"Total",
]
FORMS = ["csv", "utf-16", "gz", "parquet", "xlsx", "sheet xml", "html"]


@cache
def sample(form):
    claims, payments = (
        pd.read_csv(DATA / f"{kind}.csv", nrows=30) for kind in ("claims", "payments")
    )
    table, stream = claims.merge(payments), io.BytesIO()
    if form == "parquet":
        table.to_parquet(stream, compression=None)
    elif form in ("xlsx", "sheet xml"):
        table.to_excel(stream, index=False)
    else:
        text = table.to_html(index=False) if form == "html" else table.to_csv(index=False)
        raw = text.encode("utf-16" if form == "utf-16" else "utf-8")
        return gzip.compress(raw, mtime=0) if form == "gz" else raw
    return stream.getvalue()


def damaged(raw, rng):
    for _ in range(rng.integers(1, 5)):
        at, length = int(rng.integers(len(raw) + 1)), int(rng.integers(1, 40))
        raw = [
            raw[:at] + rng.bytes(1) + raw[at + 1 :],
            raw[:at] + SCRAPS[rng.integers(len(SCRAPS))] + raw[at:],
            raw[:at] + raw[at + length :],
            raw[: at + length] + raw[at:],
            raw[:at],
        ][rng.choice(5, p=[0.4, 0.3, 0.15, 0.1, 0.05])]
    return raw


def damaged_copy(form, seed):
    rng = np.random.default_rng(seed)
    if form != "sheet xml":
        return damaged(sample(form), rng)
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(sample(form))) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), rng) if "sheet1" in name else old.read(name))
    return stream.getvalue()


@pytest.mark.parametrize("form", FORMS)
def test_a_damaged_file_is_read_or_refused(tmp_path, form):
    for seed in range(8):
        (path := tmp_path / f"{seed}.dat").write_bytes(damaged_copy(form, seed))
        begun = time.process_time()
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            facts = Portfolio(path, segment="line").facts
            assert "money_is_reconciled" not in {finding.check for finding in facts.findings}
        assert time.process_time() - begun < 10
