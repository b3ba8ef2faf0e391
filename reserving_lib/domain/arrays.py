"""Array type names, and the arithmetic that every package needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Days = NDArray[np.datetime64]


def has_begun(sizes: Floats) -> Bools:
    """Along the origins: from the first that holds more than stray pennies beside the largest."""
    return np.logical_or.accumulate(sizes > 1e-4 * sizes.max(axis=-1, keepdims=True), axis=-1)


def ratio(top: Any, bottom: Any, otherwise: Any = 0.0) -> Floats:
    """top ÷ bottom where the bottom is positive."""
    result = np.empty(np.broadcast(top, bottom).shape)
    result[...] = otherwise
    return np.divide(top, bottom, out=result, where=bottom > 0)


def ramp(values: Any, start: float, end: float) -> Any:
    """0 up to `start` and 1 from `end`, with a straight line between: a threshold with no jump."""
    return np.clip((values - start) / (end - start), 0.0, 1.0)


def normalised(weights: Floats) -> Floats:
    """Shares over the first axis; zero where there is no weight."""
    return ratio(weights, weights.sum(axis=0))
