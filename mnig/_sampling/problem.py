"""Checked data with everything that the candidates share."""

from functools import cached_property
from typing import Any

import numpy as np

from mnig._base.checks import Array
from mnig._data.cells import Cells, learn_cells
from mnig._data.rank import ordinary_rows, require_independent, require_varying, widths
from mnig._data.table import LocalTable, Table
from mnig._data.whitening import Frame
from mnig._model.imputing import roughly_completed
from mnig._model.prior import Prior
from mnig._model.target import Key, Target
from mnig._sampling.warmup import ladder

SAMPLE_ROWS = 16_384  # holds about 30 rows of a population of 0.2%
GROUP_ROWS = 100


def _rare_rows(starts: Any, sample: Array, enough: int) -> Array:
    """Up to `enough` rows of each group that has fewer in the sample."""
    found = [np.empty(0, int)]
    for labels in starts:
        for g in np.flatnonzero(np.bincount(labels[sample], minlength=labels.max() + 1) < enough):
            rows = np.flatnonzero(labels == g)
            found.append(rows[:: max(1, len(rows) // enough)][:enough])
    return np.unique(np.concatenate(found))


def sample_of(table: Table, n_jobs: int) -> Array:
    """Check every value, and choose rows from all along the table."""
    scan = table.scan(n_jobs)
    rows = table.spread_rows(SAMPLE_ROWS if table.n > 2 * SAMPLE_ROWS else table.n)
    missed = ~(widths(table.take(rows).values) > 0) & (scan.high > scan.low)
    return np.union1d(rows, scan.extreme_rows[:, missed])  # a column may vary in very few rows


class Problem:
    """The whitening, the cells and the search all come from one sample of the rows.

    It has enough rows of each group in `starts`, which are labels of all the rows. Unless
    `whitened`, the rows need not span their columns, and only families that keep axes will do.
    """

    def __init__(
        self, table: Table, prior: Prior, n_jobs: int, whitened: bool = True, starts: Any = ()
    ) -> None:
        prior._check_columns(table.d, table.names)
        self.table, self.prior, self.whitened = table, prior, whitened
        even = sample_of(table, n_jobs)
        self.rare_rows = _rare_rows(starts, even, max(GROUP_ROWS, 4 * table.d))
        self.sample_rows = np.union1d(even, self.rare_rows)
        self.sample = LocalTable(table.take(self.sample_rows), owned=True)

        recorded = self.sample.block.values
        ordered = np.nan_to_num(recorded, nan=np.inf)[np.lexsort(recorded.T)]
        self.distinct = 1 + int((ordered[1:] != ordered[:-1]).any(axis=1).sum())
        self.ordinary = ordinary_rows(recorded)
        require_varying(recorded[self.ordinary], table.names)
        if whitened:
            require_independent(recorded[self.ordinary], table.names)

        if prior.rounding is None:
            steps, cells, self.notes = learn_cells(recorded, self.ordinary, table.names)
        else:
            steps, cells, self.notes = np.array(prior.rounding), Cells.none(table.d), []
        self.steps = steps
        # Starts are found on `values`: complete rows, in which no pile looks like a cluster.
        scattered = cells.scattered(recorded, np.random.default_rng(0))
        drawn, self.values = roughly_completed(scattered, self.ordinary, not whitened)
        drawn = drawn[self.ordinary & np.isin(self.sample_rows, even)]
        self.frames = {
            keep: Frame.of(drawn, steps, cells, keep or not whitened) for keep in (False, True)
        }

    def too_few_rows(self, count: int) -> str:
        return f"{count} components need as many distinct rows, but X has {self.distinct}"

    def target(self, key: Key) -> Target:
        return Target(key, self.frames[key.family.keeps_axes], self.prior)

    @cached_property
    def levels(self) -> list[Table]:
        return ladder(self.table, self.sample, self.rare_rows)
