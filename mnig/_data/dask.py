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


def _on_block(function: Callable[..., T], incomplete: bool, chunk: Array, place: Any) -> T:
    """`place` is the number of the chunk's first row, then the function's other arguments."""
    values = np.ma.filled(chunk.astype(float), np.nan) if np.ma.is_masked(chunk) else chunk
    return function(Block(np.asarray(values), incomplete, place[0]), *place[1:])


def _on_chunk(on_block: Any, starts: list[int], chunk: Array, block_id: Any = None) -> Any:
    return on_block(chunk, [starts[block_id[0]]])


def _pass(size: int, frame: Frame, count: int, request: Any, block: Block) -> Array:
    state, mode, key = request
    row_pass = RowPass(Rows(block, frame), count, size, np.zeros(1, np.uint8))
    return row_pass.blocks(state, mode, key, block.first // size, slice(None))


def _local(block_rows: int, method: str, function: Any, size: int, block: Block) -> Any:
    """`collect` or `apply` on one chunk, cut as the whole table is."""
    table = LocalTable(block, owned=True)
    table.block_rows = block_rows
    return getattr(table, method)(function, size, 1)


class DaskTable(Table):
    """Chunks are cut at block boundaries, so the draws are those of the same rows in memory.

    They are persisted with their recipe, from which Dask rebuilds those of a lost worker. A masked
    cell is read as NaN.
    """

    def __init__(self, array: Any, incomplete: bool) -> None:
        if np.isnan(array.shape).any():
            array = array.copy().compute_chunk_sizes()
        array = array[:, None] if array.ndim == 1 else array
        check_shape(array.shape)
        if array.dtype.kind not in "biuf":
            raise ValueError(f"X must hold real numbers, but has dtype {array.dtype}. Convert it.")
        super().__init__(array.shape, None, incomplete)
        blocks = -(-max(array.chunks[0]) // self.block_rows)
        array = array if array.dtype in DTYPES else array.astype(float)
        self.array = array.rechunk((blocks * self.block_rows, self.d)).persist()
        self.starts = np.cumsum([0, *self.array.chunks[0]])
        distributed = require("distributed", "dask")
        futures = {future.key: future for future in distributed.futures_of(self.array)}
        self._futures = [futures[key] for (key,) in self.array.__dask_keys__()] if futures else []

    def _map(self, function: Callable[..., T], pool: Threads, *extras: Sequence[Any]) -> list[T]:
        """Return function(block, *extra) for each chunk."""
        function = partial(_on_block, function, self.incomplete)
        places = [list(place) for place in zip(self.starts[:-1].tolist(), *extras, strict=True)]
        if not self._futures:  # there is no client, so use Dask's local scheduler
            dask = require("dask", "dask")
            chunks = self.array.to_delayed().ravel()
            return list(dask.compute(*map(dask.delayed(function), chunks, places)))
        client = self._futures[0].client
        futures = client.map(function, self._futures, places, key="mnig", pure=False)
        for future in futures:
            while not future.done():
                with suppress(TimeoutError):  # only our own: a task's error is returned here
                    future.exception(timeout=0.2)
                pool.check()
        return client.gather(futures)

    def take(self, rows: Array) -> Block:
        parts = np.split(rows, np.searchsorted(rows, self.starts[1:-1]))
        local = [part - start for part, start in zip(parts, self.starts[:-1], strict=True)]
        return Block.joined(self._map(Block.__getitem__, Threads(1), local)).as_float()

    def source(self, frame: Frame, count: int, pool: Threads) -> Source:
        def run(*request: Any) -> Array:
            pool.check()
            function = partial(_pass, self.block_rows, frame, count, request)
            return np.concatenate(self._map(function, pool))

        return SplitPass(run, self.d, count)

    def collect(self, function: Callable[[Block], T], size: int, n_jobs: int | None) -> list[T]:
        parts = self._map(partial(_local, self.block_rows, "collect", function, size), Threads(1))
        return [result for part in parts for result in part]

    def apply(self, function: Callable[[Block], Array], size: int, n_jobs: int | None) -> Any:
        like = function(self.take(np.zeros(1, int)))
        on_block = partial(_local, self.block_rows, "apply", function, size)
        return self.array.map_blocks(
            partial(_on_chunk, partial(_on_block, on_block, self.incomplete), self.starts.tolist()),
            chunks=(self.array.chunks[0], *like.shape[1:]),
            drop_axis=[1] if like.ndim == 1 else None,
            new_axis=list(range(2, like.ndim)) or None,
            meta=like[:0],
        )
