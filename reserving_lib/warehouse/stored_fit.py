"""A run's fit as a file that scores single claims, in a home or as an MLflow model."""

import io
import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import as_known
from reserving_lib.domain.settings import JOINED
from reserving_lib.domain.snapshot import ALL
from reserving_lib.models.base import one_thread
from reserving_lib.models.parts.scorer import Scorer, column_of, labels_of, segments_in
from reserving_lib.warehouse.plain_data import NotPlain, decoded, encoded

FIT_FILE = "fit.zip"


@dataclass(frozen=True, eq=False, repr=False)
class StoredFit:
    """What `Results.fit` returns. It needs neither the home nor the data."""

    model: str
    evaluation_date: date
    scorers: tuple[Scorer, ...]  # several where segments have options of their own
    segments: dict[str, int]  # those that were fitted, each with the position of its scorer
    columns: tuple[str, ...]  # of the extract, which make up a segment
    classes: dict[str, str]  # by segment of the extract, the class that it goes into
    caveats: dict[str, str]  # by segment

    def __repr__(self) -> str:
        return f"StoredFit({self.model}, {self.evaluation_date})"

    def predict(self, claims: pd.DataFrame, delays: Sequence[int] = ()) -> pd.DataFrame:
        """As `Fit.predict`. The segment may also be in the extract's own columns."""
        if not isinstance(claims, pd.DataFrame) or not len(claims):
            return self.scorers[0].predict(claims, delays)
        rows, names = self._with_segment(claims.reset_index(drop=True)), list(self.segments)
        rows = rows.assign(segment=np.array(names, dtype=object)[segments_in(rows, names)])
        for caveat in rows["segment"].map(self.caveats).dropna().unique():
            warnings.warn(caveat, stacklevel=2)
        with one_thread():
            groups = rows.groupby(rows["segment"].map(self.segments))
            parts = [self.scorers[at].predict(own, delays) for at, own in groups]
        return pd.concat(parts).sort_index().set_axis(claims.index)

    def _with_segment(self, claims: pd.DataFrame) -> pd.DataFrame:
        found = [each for name in self.columns if (each := column_of(claims, name)) is not None]
        if not found or len(found) < len(self.columns):
            return claims
        names = pd.Series(map(JOINED.join, zip(*map(labels_of, found), strict=True)), claims.index)
        own = {
            name: self.classes.get(as_known(name, self.classes), name) for name in names.unique()
        }
        return claims.assign(segment=names.map(own))

    @property
    def signature(self) -> dict[str, list[str]]:
        """The columns that it needs, those of which it needs some, and those that it gives."""
        features = dict.fromkeys(n for each in self.scorers for n in each.reader.features)
        first = self.scorers[0]
        needed = list(dict.fromkeys([first.reader.origin, *first.dates, *features]))
        either = dict.fromkeys(("segment", *self.columns) if ALL not in self.segments else ())
        return {
            "required": needed,
            "optional": [name for name in either if name not in needed],
            "outputs": list(first.outputs),
        }

    def to_bytes(self) -> bytes | None:
        """None where it holds a class or a function of another package."""
        arrays: dict[str, Any] = {}
        try:
            texts = {"fit": json.dumps(encoded(self, arrays))}
        except NotPlain:
            return None
        texts["signature"] = json.dumps(self.signature)
        arrays |= {name: np.frombuffer(text.encode(), np.uint8) for name, text in texts.items()}
        np.savez_compressed(file := io.BytesIO(), **arrays)
        return file.getvalue()

    @classmethod
    def load(cls, path: Path) -> "StoredFit":
        with np.load(path, allow_pickle=False) as stored:
            try:
                return decoded(json.loads(stored["fit"].tobytes()), stored)
            except NotPlain as error:
                raise InputError(
                    f"{path} cannot be loaded: {error}. Install the release that made it, which "
                    "`reserving trace` names."
                ) from None


def signature_in(path: Path) -> dict[str, list[str]]:
    """Without loading the fit, which may import torch."""
    with np.load(path, allow_pickle=False) as stored:
        return json.loads(stored["signature"].tobytes())


@dataclass(frozen=True)
class _Pyfunc:
    fit: StoredFit

    def predict(
        self, claims: pd.DataFrame, params: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        return self.fit.predict(claims, (params or {}).get("delays", ()))


def _load_pyfunc(path: str) -> _Pyfunc:
    """What `mlflow.pyfunc.load_model` calls. Logged models name this module, so it must stay."""
    return _Pyfunc(StoredFit.load(Path(path)))
