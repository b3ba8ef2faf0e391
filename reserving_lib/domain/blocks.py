"""Draws of too many segments to hold at once. They are worked out a few segments at a time.

All draws have shape (draws, segments, cells). Those of an ordinary book are plain arrays, and the
functions here then do just what they are given. `Blocks` stand in for an array anywhere, but code
that does not go through these functions makes the whole of it each time.

In a block's memory, each cell's draws lie together. They are simulated and stored that way, and
arithmetic on them is fastest. `np.empty_like` keeps that layout.
"""

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from os import SEEK_END
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from reserving_lib.domain.arrays import Floats

MOST_NUMBERS = 2**22  # in a plain array
_ROWS = 4_000  # draws × segments in a block, which then stays in the processor's cache
_ALL = slice(None)


def segments_at_once(draws: int) -> int:
    return max(_ROWS // max(draws, 1), 1)


def is_large(shape: tuple[int, ...]) -> bool:
    return shape[0] * shape[1] * shape[2] > MOST_NUMBERS


def spans(shape: tuple[int, ...], step: int = 0) -> Iterator[slice]:
    step = step or segments_at_once(shape[0])
    return (slice(at, min(at + step, shape[1])) for at in range(0, shape[1], step))


class Blocks(NDArrayOperatorsMixin):
    """`read` gives the draws of one of the `spans`, which the caller must leave as they are."""

    ndim, dtype = 3, np.dtype(float)

    def __init__(
        self, shape: tuple[int, ...], read: Callable[[slice], Floats], step: int = 0
    ) -> None:
        self.shape, self._read = shape, read
        self._step = step or segments_at_once(shape[0])
        self._last: tuple[int, Floats] | None = None
        self.sums: dict[int | None, Floats] = {}

    def __len__(self) -> int:
        return self.shape[0]

    def _block(self, number: int) -> Floats:
        last, first = self._last, number * self._step
        if last is None or last[0] != number:
            span = slice(first, min(first + self._step, self.shape[1]))
            last = self._last = number, self._read(span)
        return last[1]

    def _of(self, segments: Any) -> Floats:
        numbers, places = np.divmod(segments, self._step)
        if len(numbers) and numbers[0] == numbers[-1] and (np.diff(segments) == 1).all():
            return self._block(numbers[0])[:, places[0] : places[-1] + 1]
        found = np.empty((len(segments), self.shape[2], self.shape[0])).transpose(2, 0, 1)
        for number in np.unique(numbers):
            found[:, numbers == number] = self._block(number)[:, places[numbers == number]]
        return found

    def span(self, rows: slice) -> Floats:
        """As `[:, rows]`, and quicker for one of the `spans`."""
        number, place = divmod(rows.start, self._step)
        is_block = not place and rows.stop == min(rows.start + self._step, self.shape[1])
        return self._block(number) if is_block else self[:, rows]

    def __getitem__(self, key: Any) -> Floats:
        key = key if isinstance(key, tuple) else (key,)
        if key[0] is Ellipsis and len(key) == 3:
            key = (_ALL, *key[1:])
        if len(key) == 1 and isinstance(key[0], slice):
            return reduced(lambda block: block[key], cast(Floats, self), axis=1)
        if len(key) > 1 and isinstance(key[1], slice | int | np.integer) and key[0] is not Ellipsis:
            rows = np.arange(self.shape[1])[key[1]]
            if key[0] is not None:
                return self._of(np.atleast_1d(rows))[key[0], _ALL if rows.ndim else 0, *key[2:]]
        return np.asarray(self)[key]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        whole = np.empty(self.shape, dtype)
        for rows in spans(self.shape, self._step):
            whole[:, rows] = self.span(rows)
        return whole

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        if any(isinstance(each, Blocks) for each in options.get("out", ())):
            return NotImplemented
        plain = (np.asarray(each) if isinstance(each, Blocks) else each for each in given)
        return getattr(ufunc, method)(*plain, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __reduce__(self) -> Any:
        return np.asarray, (np.asarray(self),)


def made(shape: tuple[int, ...], work: Callable[..., Floats], *draws: Floats) -> Floats:
    """`work` takes a slice of the segments, and those segments' part of each of the `draws`.

    It may be called much later, so what it reads must not change.
    """
    if not (is_large(shape) or any(isinstance(each, Blocks) for each in draws)):
        return work(_ALL, *draws)

    def read(rows: slice) -> Floats:
        return work(rows, *(d.span(rows) if isinstance(d, Blocks) else d[:, rows] for d in draws))

    return cast(Floats, Blocks(shape, read))


def of_rows(draws: Floats, rows: list[int]) -> Floats:
    if not isinstance(draws, Blocks):
        return draws[:, rows]
    shape = (len(draws), len(rows), draws.shape[2])
    return made(shape, lambda some: draws._of(np.array(rows)[some]))


def reduced(work: Callable[[Floats], Floats], draws: Floats, axis: int) -> Floats:
    """Something small of each segment's draws. Its segments are along that axis."""
    if not isinstance(draws, Blocks):
        return work(draws)
    return np.concatenate([work(draws.span(rows)).copy() for rows in spans(draws.shape)], axis)


def sums(draws: Floats, stop: int | None = None) -> Floats:
    """Over the cells, or the first of them: (draws, segments)."""
    known: dict[int | None, Floats] = draws.sums if isinstance(draws, Blocks) else {}
    if stop not in known:
        # The whole sum is always asked for, and a block costs more to make than to add up.
        stops = list({stop, None} - known.keys() if isinstance(draws, Blocks) else [stop])

        def added(block: Floats) -> Floats:
            return np.array([np.einsum("dsp->ds", block[..., :each]) for each in stops])

        known.update(zip(stops, reduced(added, draws, 2), strict=True))
    return known[stop].copy()


def of_all_segments(draws: Floats) -> Floats:
    """Their sum: (draws, cells)."""
    if not isinstance(draws, Blocks):
        return draws.sum(axis=-2)
    return cast(Floats, sum(draws.span(rows).sum(axis=1) for rows in spans(draws.shape)))


def deviations(draws: Floats) -> Floats:
    """Each cell's standard deviation, (segments, cells)."""
    return reduced(lambda block: block.std(axis=0), draws, 0)


def weighted_sums(draws: Floats, weights: Floats) -> Floats:
    """Over the cells, with weights of shape (segments, cells)."""
    return sums(made(draws.shape, lambda rows, block: block * weights[rows], draws))


def kept(draws: Floats) -> Floats:
    """The same draws, worked out once and for all: for those that cost much and are read often."""
    if not isinstance(draws, Blocks):
        return draws
    gathered = Gathered(*draws.shape)
    for segment in range(draws.shape[1]):
        gathered[segment] = draws[:, segment]
    return gathered.draws


class Gathered:
    """Takes draws segment by segment, into a temporary file where they are large. A segment that
    is not given has zeros, and the file holds no cell that has only those."""

    def __init__(self, draws: int, segments: int, cells: int) -> None:
        self._shape = draws, segments, cells
        self._array = None if is_large(self._shape) else np.zeros(self._shape)
        if self._array is None:
            self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._starts, self._runs = [0] * segments, [list[list[int]]()] * segments
            self._sums = np.zeros((segments, draws))

    def __setitem__(self, segment: int, values: Floats) -> None:
        """Of shape (draws, cells), or (cells,) for the same in each draw."""
        if self._array is not None:
            self._array[:, segment] = values
            return
        cells = np.ascontiguousarray(np.broadcast_to(values, self._shape[::2]).T, float)
        edges = np.flatnonzero(np.diff(cells.any(axis=1), prepend=False, append=False))
        self._runs[segment] = edges.reshape(-1, 2).tolist()  # of cells that are not empty
        self._starts[segment], self._sums[segment] = self._file.seek(0, SEEK_END), cells.sum(axis=0)
        for first, stop in self._runs[segment]:
            self._file.write(cells[first:stop].data)

    @property
    def draws(self) -> Floats:
        if self._array is not None:
            return self._array
        blocks = Blocks(self._shape, self._read)
        blocks.sums[None] = self._sums.T
        return cast(Floats, blocks)

    def _read(self, rows: slice) -> Floats:
        block = np.zeros((rows.stop - rows.start, self._shape[2], self._shape[0]))
        for cells, start, runs in zip(block, self._starts[rows], self._runs[rows], strict=True):
            with self._lock:
                self._file.seek(start)
                for first, stop in runs:
                    self._file.readinto(cells[first:stop].data)
        return block.transpose(2, 0, 1)
