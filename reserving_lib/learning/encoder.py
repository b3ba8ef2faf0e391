"""Turns features into numbers, with levels and scales learned from one frame."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import as_known, hint


@dataclass(frozen=True)
class Category:
    """Code 0 stands for a rare or unseen level; the levels follow from 1, commonest first."""

    name: str
    levels: tuple[Any, ...]

    def codes(self, column: pd.Series) -> Ints:
        codes, values = pd.factorize(column, use_na_sentinel=False)
        position = {level: at for at, level in enumerate(self.levels, start=1)}
        return np.array([position.get(_level(v), 0) for v in values], dtype=np.int64)[codes]


@dataclass(frozen=True)
class Number:
    """Values are held within the range seen; a missing one gets the median and a flag."""

    name: str
    low: float
    high: float
    median: float
    mean: float
    sd: float
    has_missing: bool

    def filled(self, column: pd.Series) -> Floats:
        values = column.to_numpy(dtype=float, na_value=np.nan)
        return np.clip(np.where(np.isnan(values), self.median, values), self.low, self.high)

    def scaled(self, column: pd.Series) -> Floats:
        return (self.filled(column) - self.mean) / self.sd


@dataclass(frozen=True)
class Encoder:
    """A constant feature is left out. A number with at most `few` values counts as a category."""

    categories: tuple[Category, ...]
    numbers: tuple[Number, ...]

    @classmethod
    def fit(
        cls,
        frame: pd.DataFrame,
        weights: Floats | None = None,
        max_levels: int = 100,
        min_count: float = 1,
        few: int = 2,
    ) -> "Encoder":
        weights = np.ones(len(frame)) if weights is None else weights
        categories, numbers = [], []
        for name in frame.columns:
            column = frame[name]
            codes, values = pd.factorize(column, use_na_sentinel=False)
            if len(values) < 2:
                continue
            if column.dtype.kind in "iuf" and column.nunique() > few:
                numbers.append(
                    _number(name, column.to_numpy(dtype=float, na_value=np.nan), weights)
                )
                continue
            counts = np.bincount(codes, weights)
            order = sorted(
                range(len(values)), key=lambda at: (-counts[at], str(values[at]).lower())
            )
            kept = [at for at in order[:max_levels] if counts[at] >= min_count]
            categories.append(Category(name, tuple(_level(values[at]) for at in kept)))
        return cls(tuple(categories), tuple(numbers))

    def codes(self, frame: pd.DataFrame) -> Ints:
        """Shape (rows, categories), for embeddings of `len(levels) + 1` rows each."""
        self._require(frame)
        columns = [category.codes(frame[category.name]) for category in self.categories]
        return np.column_stack(columns) if columns else np.zeros((len(frame), 0), dtype=np.int64)

    def scaled(self, frame: pd.DataFrame) -> Floats:
        """The numbers standardised, then a flag for each that can be missing."""
        self._require(frame)
        columns = [number.scaled(frame[number.name]) for number in self.numbers]
        columns += [frame[n.name].isna().to_numpy(float) for n in self.numbers if n.has_missing]
        return np.column_stack(columns) if columns else np.zeros((len(frame), 0))

    def matrix(self, frame: pd.DataFrame, drop_first: bool = False) -> Floats:
        """Indicators of the levels, then `scaled`. `drop_first` omits each commonest level."""
        codes = self.codes(frame)
        blocks = [
            codes[:, [at]] == np.arange(1 + drop_first, len(category.levels) + 1)
            for at, category in enumerate(self.categories)
        ]
        return np.hstack([*blocks, self.scaled(frame)], dtype=float)

    def columns(self, drop_first: bool = False) -> list[tuple[str, str]]:
        """The feature and the label of each column of `matrix`."""
        levels = [(c.name, str(level)) for c in self.categories for level in c.levels[drop_first:]]
        flags = [(number.name, "(missing)") for number in self.numbers if number.has_missing]
        return [*levels, *((number.name, "") for number in self.numbers), *flags]

    def state(self) -> dict[str, Any]:
        return asdict(self)

    def _require(self, frame: pd.DataFrame) -> None:
        names = [c.name for c in self.categories] + [n.name for n in self.numbers]
        if missing := [name for name in names if name not in frame]:
            raise InputError(f"Give a value for the feature {missing[0]!r}.")


def respelled(frame: pd.DataFrame, levels: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """A user's rows with each feature's levels as the fit spells them. Warns of any other."""
    for name, known in levels.items():
        if name not in frame or not len(known):
            continue
        known = [_level(each) for each in known]
        codes, values = pd.factorize(frame[name], use_na_sentinel=False)
        found = [as_known(_level(value), known) for value in values]
        if others := [value for value in found if value not in known]:
            warnings.warn(
                f"The fit has no level {others[0]!r} of {name!r}, so that gets no effect of its "
                f"own. {hint(others[0], [str(each) for each in known[:20]])}",
                stacklevel=3,
            )
        if found != [_level(value) for value in values]:
            frame = frame.assign(**{name: np.array(found, dtype=object)[codes]})
    return frame


def distinct_rows(frame: pd.DataFrame) -> tuple[pd.DataFrame, Ints]:
    """The distinct rows in order of first appearance, and each row's position among them."""
    position = np.zeros(len(frame), dtype=np.int64)
    for name in frame.columns:
        codes, values = pd.factorize(frame[name], use_na_sentinel=False)
        position = pd.factorize(position * len(values) + codes)[0]
    first = np.flatnonzero(np.diff(np.maximum.accumulate(position), prepend=-1))
    return frame.iloc[first].reset_index(drop=True), position


def _level(value: Any) -> Any:
    if pd.isna(value):
        return None
    return value.item() if isinstance(value, np.generic) else value


def _number(name: str, values: Floats, weights: Floats) -> Number:
    known = ~np.isnan(values)
    values, weights = values[known], weights[known]
    mean = float(np.average(values, weights=weights))
    sd = float(np.sqrt(np.average((values - mean) ** 2, weights=weights))) or 1.0
    median = float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
    return Number(name, float(values.min()), float(values.max()), median, mean, sd, not known.all())
