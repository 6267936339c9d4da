"""A run of rows, with all that the model needs to know of each."""

from dataclasses import dataclass, replace

import numpy as np

from mnig._base.checks import Array
from mnig._data.tags import UNTAGGED, Tags


@dataclass(frozen=True, eq=False)
class Block:
    """Tables hand out blocks, and the core reads them."""

    values: Array  # (row, column), of one of the core's DTYPES
    incomplete: bool = False  # whether a value may be NaN, which marks a missing cell
    first: int = 0  # the table's number for the first row of a run
    tags: Tags = UNTAGGED

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Array) -> "Block":
        first = self.first + (rows.start or 0) if isinstance(rows, slice) else 0
        return replace(self, first=first, values=self.values[rows], tags=self.tags[rows])

    def as_float(self) -> "Block":
        return replace(self, values=np.asarray(self.values, dtype=float))
