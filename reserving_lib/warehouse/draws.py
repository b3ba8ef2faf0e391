"""Simulated draws as a home keeps them: rounded far below their simulation error, and packed.

A cell is one segment's future period or accident period. Its draws lie on a grid of 1/256 of their
own 90% range; whole numbers and zeros stay as they are. What the rounding takes from a draw's sum
over a segment is kept too, and given back to the cells on reading, so that those sums stand.
"""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pyarrow as pa

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.blocks import Blocks, segments_at_once, spans

STEPS = 256  # in a cell's 90% range
_SAMPLE = 60  # the draws that the range is taken from
_JOINED = ("steps", "middles", "planes", "lost")


def pack(draws: Floats, first: int = 0) -> dict[str, Any]:
    """Of shape (draws, segments, cells). The sum over the `first` cells is kept as well."""
    if not isinstance(draws, Blocks):
        return _packed(draws, first)
    parts = [_packed(draws.span(rows), first) for rows in spans(draws.shape)]
    joined = {name: np.concatenate([part[name] for part in parts]) for name in _JOINED}
    ends = np.cumsum([[0, 0], *([len(part["planes"]), len(part["lost"])] for part in parts)], 0)
    return parts[0] | joined | {"ends": ends, "at_once": segments_at_once(len(draws))}


def _packed(draws: Floats, first: int) -> dict[str, Any]:
    from reserving_lib.kernels.packing import round_draws

    count, segments, cells = draws.shape
    draws = np.require(draws.transpose(1, 2, 0), float, ["C", "W"])
    sizes = np.maximum(draws.max(axis=2), -draws.min(axis=2))
    if not (sizes < 1e38).all():
        raise ArithmeticError("a draw is not finite, or too large to store")
    cuts = np.array(sorted({0, min(first, cells), cells}))
    sample = np.sort(draws[..., :: max(count // _SAMPLE, 1)])
    outer, middle = sample.shape[2] // 20, sample.shape[2] // 2
    widths, medians = sample[..., -1 - outer] - sample[..., outer], sample[..., middle].copy()
    # Byte by byte and cell by cell: a tail's periods then repeat each other, and pack to nothing.
    planes = np.empty((3, segments * cells, count), np.uint8)
    steps, middles, lost = round_draws(draws, cuts, STEPS, sizes, widths, medians, planes)
    grid = {"steps": steps, "middles": middles.astype(np.int32), "cuts": cuts, "count": count}
    used = planes[:, : np.count_nonzero(steps)]
    return grid | {"planes": compressed(used), "lost": compressed(lost)}


def unpack(packed: Mapping[str, Any]) -> Floats:
    """What was packed block by block stays packed until a block is read."""
    if "ends" not in packed:
        return np.ascontiguousarray(_unpacked(packed))
    step = int(packed["at_once"])

    def read(rows: slice) -> Floats:
        planes, lost = map(slice, *packed["ends"][rows.start // step :][:2])
        own = zip(_JOINED, (rows, rows, planes, lost), strict=True)
        return _unpacked({**packed, **{name: packed[name][part] for name, part in own}})

    return cast(Floats, Blocks((int(packed["count"]), *packed["steps"].shape), read, step))


def _unpacked(packed: Mapping[str, Any]) -> Floats:
    from reserving_lib.kernels.packing import restore_draws

    steps, cuts, count = packed["steps"], packed["cuts"], int(packed["count"])
    planes = expanded(packed["planes"], (3, np.count_nonzero(steps), count), np.uint8)
    lost = expanded(packed["lost"], (len(steps), len(cuts) - 1, count), np.float32)
    draws = np.empty((*steps.shape, count))
    restore_draws(planes, cuts, steps, packed["middles"].astype(np.int64), lost, draws)
    return draws.transpose(2, 0, 1)


def compressed(values: np.ndarray) -> np.ndarray:
    data = np.ascontiguousarray(values).reshape(-1).view(np.uint8)
    # A buffer would keep the size of the data.
    return np.frombuffer(pa.compress(data, "zstd", asbytes=True), np.uint8)


def expanded(data: np.ndarray, shape: tuple[Any, ...], kind: type) -> np.ndarray:
    size = int(np.prod(shape)) * np.dtype(kind).itemsize
    return np.frombuffer(pa.decompress(data, size, "zstd"), kind).reshape(shape)
