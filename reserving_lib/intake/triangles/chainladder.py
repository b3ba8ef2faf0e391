"""Takes a `Triangle` of the chainladder package, which need not be installed otherwise."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.errors import InputError
from reserving_lib.intake.triangles.words import measure_in


def is_chainladder(data: object) -> bool:
    return any(kind.__module__.startswith("chainladder.") for kind in type(data).__mro__)


def long_form(triangle: Any, measure: str | None = None) -> pd.DataFrame:
    """A row for each cell, with its index as the segment. `measure` names its only column."""
    if triangle.is_pattern or triangle.is_ultimate or triangle.is_cumulative is None:
        raise InputError(
            "Give a chainladder Triangle of claims as they stand, without ultimates or factors, "
            "and with cumulative=True or False."
        )
    triangle = triangle.set_backend("numpy").dev_to_val()
    begins = triangle.origin.to_timestamp(how="start")
    ends = pd.DatetimeIndex(triangle.valuation.unique().sort_values()).normalize()
    values = triangle.values.astype(float)
    # It stores zero as missing. So a blank is zero, but not after a cumulative amount, and not on
    # a diagonal that is blank throughout.
    known = (~np.isnan(values)).any(axis=(0, 2), keepdims=True)
    begun = np.logical_or.accumulate(~np.isnan(values), axis=3) & triangle.is_cumulative
    values = np.where(np.isnan(values) & known & ~begun, 0.0, values)
    inside = (ends.to_numpy() >= begins.to_numpy()[:, None]) & (ends <= triangle.valuation_date)
    inside &= _ages(begins, ends) <= triangle.val_to_dev().development.max()
    origin, valuation = np.nonzero(inside)
    if not measure and values.shape[1] == 1 and not measure_in(str(triangle.columns[0])):
        message = f"{triangle.columns[0]!r} is taken as paid. Else give {{'incurred': triangle}}."
        warnings.warn(message, stacklevel=4)
        measure = "paid"
    names = [measure] if measure and values.shape[1] == 1 else list(map(str, triangle.columns))
    frames = []
    for at, keys in enumerate(triangle.index.to_dict("records")):
        columns = dict(zip(names, values[at][:, origin, valuation], strict=True))
        keys = {"segment": " / ".join(map(str, keys.values()))} | keys if len(values) > 1 else {}
        frames.append(
            pd.DataFrame(
                {**keys, "origin": begins[origin], "valuation_date": ends[valuation], **columns}
            )
        )
    frame = pd.concat(frames, ignore_index=True)
    frame.attrs["title"] = (
        f"the {'cumulative' if triangle.is_cumulative else 'incremental'} Triangle"
    )
    return frame


def _ages(begins: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> np.ndarray:
    first, last = (days.to_numpy().astype("datetime64[M]").astype(int) for days in (begins, ends))
    return np.asarray(last + 1 - first[:, None])
