"""Checked data with everything that the candidates share."""

from functools import cached_property
from typing import Any

import numpy as np

from mnig._base.checks import Array
from mnig._data.cells import describe_piles, rounding_steps
from mnig._data.table import LocalTable, Table
from mnig._data.whitening import Frame, ordinary_rows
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


class Problem:
    """The whitening, the rounding steps and the search all come from one sample of the rows.

    It has enough rows of each group in `starts`, which are labels of all the rows.
    """

    def __init__(
        self, table: Table, prior: Prior, counts: list[int], n_jobs: int, starts: Any = ()
    ) -> None:
        prior._check_columns(table.d, table.names)
        scan = table.scan(n_jobs)
        self.table, self.prior = table, prior
        even = table.spread_rows(SAMPLE_ROWS if table.n > 2 * SAMPLE_ROWS else table.n)
        missed = (np.ptp(table.take(even).values, axis=0) == 0) & (scan.high > scan.low)
        even = np.union1d(even, scan.extreme_rows[:, missed])  # a column may vary in very few rows
        self.rare_rows = _rare_rows(starts, even, max(GROUP_ROWS, 4 * table.d))
        self.sample_rows = np.union1d(even, self.rare_rows)
        block = table.take(self.sample_rows)
        self.sample, self.values = LocalTable(block, owned=True), block.values
        ordered = self.values[np.lexsort(self.values.T)]
        self.distinct = 1 + int((ordered[1:] != ordered[:-1]).any(axis=1).sum())
        if counts and counts[0] > self.distinct:
            raise ValueError(f"{self.too_few_rows(counts[0])}. Ask for fewer components.")
        self.ordinary = ordinary_rows(self.values, table.names)
        steps = rounding_steps(self.values) if prior.rounding is None else prior.rounding
        self.rounding: Array = np.broadcast_to(steps, table.d)
        rows = self.values[self.ordinary & np.isin(self.sample_rows, even)]
        self.frames = {keep: Frame.of(rows, self.rounding, keep) for keep in (False, True)}

    def too_few_rows(self, count: int) -> str:
        return f"{count} components need as many distinct rows, but X has {self.distinct}"

    def warnings(self) -> list[str]:
        return describe_piles(self.values, self.table.names)

    def target(self, key: Key) -> Target:
        return Target(key, self.frames[key.family.keeps_axes], self.prior)

    @cached_property
    def levels(self) -> list[Table]:
        return ladder(self.table, self.sample, self.rare_rows)
