"""Rows that stay on Dask's workers. Each sweep sends parameters out and gets sums back."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mnig._checks import Array, check_shape
from mnig._core.row_pass import RowPass, Source, SplitPass
from mnig._core.rows import DTYPES, Rows
from mnig._engine import Engine
from mnig._extras import require
from mnig._table import LocalTable, Table
from mnig._target import Target

T = TypeVar("T")


def _pass(block_rows: int, target: Target, request: Any, piece: Array, first: int) -> Array:
    state, mode, key = request
    row_pass = RowPass(Rows(piece, target.frame), target.count, block_rows, np.zeros(1, np.uint8))
    return row_pass.blocks(state, mode, key, first, slice(None))


def _collect(function: Callable[[Array], T], size: int, piece: Array, block_rows: int) -> list[T]:
    table = LocalTable(piece)
    table.block_rows = block_rows
    return table.collect(function, size, 1)


def _apply(function: Callable[[Array], Array], size: int, piece: Array) -> Array:
    return LocalTable(piece).apply(function, size, 1)


def _take(piece: Array, rows: Array) -> Array:
    return np.asarray(piece[rows], dtype=float)


class DaskTable(Table):
    """Chunks are cut at block boundaries, so the draws are those of the same rows in memory.

    They are persisted with their recipe, from which Dask rebuilds those of a lost worker.
    """

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            array = array.copy().compute_chunk_sizes()
        array = array[:, None] if array.ndim == 1 else array
        check_shape(array.shape)
        if array.dtype.kind not in "biuf":
            raise ValueError(f"X must hold real numbers, but has dtype {array.dtype}. Convert it.")
        super().__init__(array.shape, None)
        blocks = -(-max(array.chunks[0]) // self.block_rows)
        array = array if array.dtype in DTYPES else array.astype(float)
        self.array = array.rechunk((blocks * self.block_rows, self.d)).persist()
        self.starts = np.cumsum([0, *self.array.chunks[0]])
        distributed = require("distributed", "dask")
        futures = {future.key: future for future in distributed.futures_of(self.array)}
        self._futures = [futures[key] for (key,) in self.array.__dask_keys__()] if futures else []

    def _map(self, function: Callable[..., T], extras: Sequence[Any], engine: Engine) -> list[T]:
        """Return function(chunk, extra) for each chunk."""
        if not self._futures:  # there is no client, so use Dask's local scheduler
            dask = require("dask", "dask")
            chunks = self.array.to_delayed().ravel()
            return list(dask.compute(*map(dask.delayed(function), chunks, extras)))
        client = self._futures[0].client
        futures = client.map(function, self._futures, extras, key="mnig", pure=False)
        wait = require("distributed", "dask").wait
        while True:
            try:
                wait(futures, timeout=0.2)
                return client.gather(futures)
            except TimeoutError:
                engine.check()

    def take(self, rows: Array) -> Array:
        parts = np.split(rows, np.searchsorted(rows, self.starts[1:-1]))
        local = [part - start for part, start in zip(parts, self.starts[:-1], strict=True)]
        return np.concatenate(self._map(_take, local, Engine(1)))

    def source(self, target: Target, engine: Engine) -> Source:
        firsts = (self.starts[:-1] // self.block_rows).tolist()

        def run(*request: Any) -> Array:
            engine.check()
            function = partial(_pass, self.block_rows, target, request)
            return np.concatenate(self._map(function, firsts, engine))

        return SplitPass(run, self.d, target.count)

    def collect(self, function: Callable[[Array], T], size: int, n_jobs: int | None) -> list[T]:
        extras = [self.block_rows] * self.array.numblocks[0]
        parts = self._map(partial(_collect, function, size), extras, Engine(1))
        return [result for part in parts for result in part]

    def apply(self, function: Callable[[Array], Array], size: int, n_jobs: int | None) -> Any:
        like = function(self.take(np.zeros(1, int)))
        return self.array.map_blocks(
            partial(_apply, function, size),
            chunks=(self.array.chunks[0], *like.shape[1:]),
            drop_axis=[1] if like.ndim == 1 else None,
            meta=like[:0],
        )
