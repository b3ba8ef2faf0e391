"""A systematic sample of a very large book's claims, for work whose memory follows its rows."""

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints


def sample_weights(segment: Ints, most: int) -> Floats:
    """How many claims each one stands for, or 0. A small segment keeps all of its own."""
    if len(segment) <= most:
        return np.ones(len(segment))
    sizes, order = np.bincount(segment), np.argsort(segment, kind="stable")
    every = np.ceil(sizes / (most / np.count_nonzero(sizes))).astype(np.int64)
    weights = np.zeros(len(segment))
    for members, step in zip(np.split(order, np.cumsum(sizes)[:-1]), every, strict=True):
        if len(members):
            weights[members[::step]] = len(members) / len(members[::step])
    return weights
