"""A run of rows, with all that the model needs to know of each."""

from dataclasses import dataclass, replace

import numpy as np

from mnig._base.checks import Array


@dataclass(frozen=True, eq=False)
class Block:
    """Every field has an entry for each row. Tables hand out blocks, and the core reads them."""

    values: Array  # (row, column), of one of the core's DTYPES

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Array) -> "Block":
        return Block(*(field[rows] for field in vars(self).values()))

    def as_float(self) -> "Block":
        return replace(self, values=np.asarray(self.values, dtype=float))

    @classmethod
    def joined(cls, blocks: list["Block"]) -> "Block":
        return cls(*map(np.concatenate, zip(*(vars(b).values() for b in blocks), strict=True)))
