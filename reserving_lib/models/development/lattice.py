"""Random numbers that spread evenly over neighbouring rows, for a mean with less noise.

Where claims stand in order of size, like claims then meet good and bad outcomes in nearly the right
proportions (array quasi-Monte Carlo). Each number alone is uniform, and
independent of its row's earlier ones, so the mean keeps its expectation.
"""

from typing import Any

import numpy as np

# The fractions of these roots have no relation to each other, nor are they near a simple ratio.
_STRIDES = np.sqrt([2, 3, 5, 7, 11, 13, 19, 23, 29, 31, 41, 43, 47, 53, 59, 61, 71, 73, 89]) % 1


class Lattice(np.random.Generator):
    """Each call for uniform numbers gives a Kronecker sequence from a random start."""

    def __init__(self, seed: Any) -> None:
        super().__init__(np.random.PCG64(seed))
        self._calls = 0

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if not isinstance(size, int):
            return super().random(size, dtype, out)
        self._calls += 1
        values = np.arange(size, dtype=float)
        values *= _STRIDES[self._calls % len(_STRIDES)]
        values += super().random()
        values -= np.floor(values)
        return values
