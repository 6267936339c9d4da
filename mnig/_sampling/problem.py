"""Checked data with everything that the candidates share."""

from functools import cached_property

import numpy as np

from mnig._base.checks import Array
from mnig._data.cells import describe_piles, rounding_steps
from mnig._data.table import LocalTable, Table
from mnig._data.whitening import Frame, ordinary_rows
from mnig._model.prior import Prior
from mnig._model.target import Key, Target
from mnig._sampling.warmup import ladder

SAMPLE_ROWS = 16_384  # holds about 30 rows of a population of 0.2%


class Problem:
    """The whitening, the rounding steps and the search all come from one sample of the rows."""

    def __init__(self, table: Table, prior: Prior, counts: list[int], n_jobs: int) -> None:
        prior._check_dimension(table.d)
        scan = table.scan(n_jobs)
        self.table, self.prior = table, prior
        self.sample_rows = table.spread_rows(SAMPLE_ROWS if table.n > 2 * SAMPLE_ROWS else table.n)
        block = table.take(self.sample_rows)
        missed = (np.ptp(block.values, axis=0) == 0) & (scan.high > scan.low)
        if missed.any():  # a column that varies in very few rows
            self.sample_rows = np.union1d(self.sample_rows, scan.extreme_rows[:, missed])
            block = table.take(self.sample_rows)
        self.sample, self.values = LocalTable(block, owned=True), block.values
        ordered = self.values[np.lexsort(self.values.T)]
        self.distinct = 1 + int((ordered[1:] != ordered[:-1]).any(axis=1).sum())
        if counts and counts[0] > self.distinct:
            raise ValueError(f"{self.too_few_rows(counts[0])}. Ask for fewer components.")
        self.ordinary = ordinary_rows(self.values, table.names)
        steps = rounding_steps(self.values) if prior.rounding is None else prior.rounding
        self.rounding: Array = np.broadcast_to(steps, table.d)
        rows = self.values[self.ordinary]
        self.frames = {keep: Frame.of(rows, self.rounding, keep) for keep in (False, True)}

    def too_few_rows(self, count: int) -> str:
        return f"{count} components need as many distinct rows, but X has {self.distinct}"

    def warnings(self) -> list[str]:
        return describe_piles(self.values, self.table.names)

    def target(self, key: Key) -> Target:
        return Target(key, self.frames[key.family.keeps_axes], self.prior)

    @cached_property
    def levels(self) -> list[Table]:
        return ladder(self.table, self.sample)
