"""Rows that stay on Dask's workers. Each sweep sends parameters out and gets sums back."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mnig._base.checks import Array, check_shape, require
from mnig._base.threads import Threads
from mnig._core.row_pass import RowPass, Source, SplitPass
from mnig._core.rows import DTYPES, Rows
from mnig._data.block import Block
from mnig._data.table import LocalTable, Table
from mnig._data.whitening import Frame

T = TypeVar("T")


def _on_block(function: Callable[..., T], chunk: Array, *extra: Any) -> T:
    values = np.ma.filled(chunk.astype(float), np.nan) if np.ma.is_masked(chunk) else chunk
    return function(Block(np.asarray(values)), *extra)


def _pass(size: int, frame: Frame, count: int, request: Any, block: Block, first: int) -> Array:
    state, mode, key = request
    row_pass = RowPass(Rows(block, frame), count, size, np.zeros(1, np.uint8))
    return row_pass.blocks(state, mode, key, first, slice(None))


def _collect(function: Callable[[Block], T], size: int, block: Block, block_rows: int) -> list[T]:
    table = LocalTable(block)
    table.block_rows = block_rows
    return table.collect(function, size, 1)


def _apply(function: Callable[[Block], Array], size: int, block: Block) -> Array:
    return LocalTable(block).apply(function, size, 1)


class DaskTable(Table):
    """Chunks are cut at block boundaries, so the draws are those of the same rows in memory.

    They are persisted with their recipe, from which Dask rebuilds those of a lost worker. A masked
    cell is read as NaN.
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

    def _map(self, function: Callable[..., T], extras: Sequence[Any], pool: Threads) -> list[T]:
        """Return function(block, extra) for each chunk."""
        function = partial(_on_block, function)
        if not self._futures:  # there is no client, so use Dask's local scheduler
            dask = require("dask", "dask")
            chunks = self.array.to_delayed().ravel()
            return list(dask.compute(*map(dask.delayed(function), chunks, extras)))
        client = self._futures[0].client
        futures = client.map(function, self._futures, extras, key="mnig", pure=False)
        for future in futures:
            while not future.done():
                with suppress(TimeoutError):  # only our own: a task's error is returned here
                    future.exception(timeout=0.2)
                pool.check()
        return client.gather(futures)

    def take(self, rows: Array) -> Block:
        parts = np.split(rows, np.searchsorted(rows, self.starts[1:-1]))
        local = [part - start for part, start in zip(parts, self.starts[:-1], strict=True)]
        return Block.joined(self._map(Block.__getitem__, local, Threads(1))).as_float()

    def source(self, frame: Frame, count: int, pool: Threads) -> Source:
        firsts = (self.starts[:-1] // self.block_rows).tolist()

        def run(*request: Any) -> Array:
            pool.check()
            function = partial(_pass, self.block_rows, frame, count, request)
            return np.concatenate(self._map(function, firsts, pool))

        return SplitPass(run, self.d, count)

    def collect(self, function: Callable[[Block], T], size: int, n_jobs: int | None) -> list[T]:
        extras = [self.block_rows] * self.array.numblocks[0]
        parts = self._map(partial(_collect, function, size), extras, Threads(1))
        return [result for part in parts for result in part]

    def apply(self, function: Callable[[Block], Array], size: int, n_jobs: int | None) -> Any:
        like = function(self.take(np.zeros(1, int)))
        return self.array.map_blocks(
            partial(_on_block, partial(_apply, function, size)),
            chunks=(self.array.chunks[0], *like.shape[1:]),
            drop_axis=[1] if like.ndim == 1 else None,
            meta=like[:0],
        )
