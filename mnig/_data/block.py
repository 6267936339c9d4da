"""A run of rows, with all that the model needs to know of each."""

from dataclasses import dataclass, replace

import numpy as np

from mnig._base.checks import Array

BY_ROW = ("values",)  # the fields with an entry for each row


@dataclass(frozen=True, eq=False)
class Block:
    """Tables hand out blocks, and the core reads them."""

    values: Array  # (row, column), of one of the core's DTYPES
    incomplete: bool = False  # whether a value may be NaN, which marks a missing cell
    first: int = 0  # the table's number for the first row of a run

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Array) -> "Block":
        first = self.first + (rows.start or 0) if isinstance(rows, slice) else 0
        return replace(self, first=first, **{name: getattr(self, name)[rows] for name in BY_ROW})

    def as_float(self) -> "Block":
        return replace(self, values=np.asarray(self.values, dtype=float))

    @classmethod
    def joined(cls, blocks: list["Block"]) -> "Block":
        fields = {name: np.concatenate([getattr(b, name) for b in blocks]) for name in BY_ROW}
        return replace(blocks[0], **fields)  # type: ignore[arg-type]
