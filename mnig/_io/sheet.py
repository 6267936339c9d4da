"""A table read from a file, and the choice of its columns."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mnig._base.checks import Array
from mnig._io import numbers

_COUNTER = re.compile(r"|#|id|index|idx|nr|no\.?|row.?(names?|number|id)?|unnamed: ?\d+|.*[_ .]id")


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@dataclass
class Sheet:
    """A column is an array of numbers or a sequence of stripped text."""

    path: str
    header: list[str] | None
    columns: list[Any]
    lines: Sequence[int] | None = None  # each row's line in the file
    unit: str = "row"
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None  # as the user gave it
    point_by_default: bool = True  # whether 1.234 is a fraction when nothing else tells
    left_out: dict[int, str] = field(default_factory=dict)  # what the format says is no measurement
    aliases: dict[str, int] = field(default_factory=dict)
    whole: Array | None = None  # the columns as one array, where that needs no copy

    def __post_init__(self) -> None:
        if not self.columns or not len(self.columns[0]):
            raise ValueError(f"{self.path} has no rows of data.")
        self.n = len(self.columns[0])
        given = self.header or [""] * len(self.columns)
        self.names = [name or f"V{j + 1}" for j, name in enumerate(given)]
        self._values: dict[int, Array] = {}

    def where(self, i: int) -> str:
        return f"{self.path}, {self.unit} {i + 1 if self.lines is None else self.lines[i]}"

    def matches(self, name: str) -> list[int]:
        exact = [j for j, own in enumerate(self.names) if own == name]
        loose = [j for j, own in enumerate(self.names) if _folded(own) == _folded(name)]
        alias = [j for own, j in self.aliases.items() if _folded(own) == _folded(name)]
        return exact or loose or alias

    def find(self, name: str) -> int:
        """The column with this name, in any case; failing that, at this position from 1."""
        found = self.matches(name)
        if len(found) > 1:
            raise ValueError(
                f"{self.path} has {len(found)} columns named {name!r}, at positions "
                f"{', '.join(str(j + 1) for j in found)}. Rename one."
            )
        if found:
            return found[0]
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise ValueError(f"{self.path} has no column {name!r}. It has {', '.join(self.names)}.")

    def is_numeric(self, j: int) -> bool:
        return isinstance(self.columns[j], np.ndarray) or numbers.mostly_numbers(self.columns[j])

    @cached_property
    def _marks(self) -> list[str | None]:
        return [
            numbers.decimal_shown(numbers.probe(cells))
            if not isinstance(cells, np.ndarray) and self.is_numeric(j)
            else None
            for j, cells in enumerate(self.columns)
        ]

    def decimal_mark(self, j: int) -> str | None:
        """The mark that the user, the column or the rest of the file shows."""
        shown = set(self._marks) - {None}
        return self.decimal or self._marks[j] or (shown.pop() if len(shown) == 1 else None)

    def values(self, j: int) -> Array:
        """A column's numbers, with NaN where a cell is missing."""
        cells, name = self.columns[j], self.names[j]
        if isinstance(cells, np.ndarray):
            return cells
        if j not in self._values:
            mark = self.decimal_mark(j)
            for i, cell in enumerate(cells if mark is None else ()):
                doubtful = "," in cell or ("." in cell and not self.point_by_default)
                if doubtful and numbers.is_number(cell):
                    raise ValueError(
                        f"{self.where(i)}: {cell!r} in column {name!r} could have a decimal mark "
                        "or a thousands separator. Say which with --decimal . or --decimal ,"
                    )
            values, stray = numbers.to_floats(cells, mark or ".")
            if stray is not None:
                raise ValueError(
                    f"{self.where(stray)}: column {name!r} holds {cells[stray][:60]!r}, which is "
                    "not a number like the others. Correct it, or choose columns with --columns."
                )
            self._values[j] = values
        return self._values[j]

    def _counts_rows(self, j: int) -> bool:
        values = self.values(j)[:100_000].astype(float)
        values = values[~np.isnan(values)]
        if len(values) < 3 or (values != np.round(values)).any():
            return False
        if self.header and _COUNTER.fullmatch(_folded(self.header[j])):
            return True
        steps = np.diff(values), np.diff(np.sort(values))
        return bool(np.mean(steps[0] == 1) >= 0.9 or (len(values) > 20 and (steps[1] == 1).all()))

    def measurements(self, reserved: dict[int, str]) -> tuple[list[int], dict[int, str]]:
        """The columns to use by default, and why each other one is left out."""
        left_out = self.left_out | reserved
        for j, cells in enumerate(self.columns):
            if j in left_out:
                continue
            if not self.is_numeric(j):
                left_out[j] = "text" if numbers.probe(cells) else "empty"
            elif self._counts_rows(j):
                left_out[j] = "row numbers"
        used = [j for j in range(len(self.columns)) if j not in left_out]
        if not used:
            found = ", ".join(
                f"{self.names[j][:40]} ({why})" for j, why in sorted(left_out.items())
            )
            raise ValueError(
                f"{self.path} has no column of measurements, only {found}. Check --delimiter."
            )
        return used, left_out

    def matrix(self, used: list[int], missing: str) -> tuple[Array, Array]:
        """The chosen columns, and a mask of their rows. `missing` is "raise", "drop" or "keep"."""
        taken = np.ones(self.n, bool)
        for j in used:
            values = self.values(j)
            wrong = ~np.isfinite(values) if missing == "raise" else np.isinf(values)
            if wrong.any():
                i = int(wrong.argmax())
                cause = "is infinite. Correct it, or remove that row."
                if np.isnan(values[i]):
                    cause = (
                        "has no value. Pass --keep-missing to model such cells, or --drop-missing "
                        "to leave their rows out."
                    )
                raise ValueError(f"{self.where(i)}: column {self.names[j]!r} {cause}")
            if missing == "drop":
                taken &= ~np.isnan(values)
        if not taken.any():
            raise ValueError(
                f"Every row of {self.path} has a missing value in the columns used. Pass "
                "--keep-missing instead."
            )
        X = self.whole
        if X is None or used != list(range(len(self.columns))):
            X = np.column_stack([self.values(j) for j in used])
        return (X if taken.all() else X[taken]), taken

    def categories(self, j: int) -> tuple[Array, Array]:
        """A column as labels, and a mask of those that are present."""
        cells = self.columns[j]
        if isinstance(cells, np.ndarray):
            return cells, ~np.isnan(cells)
        return np.array(cells, dtype=object), np.array([cell not in ("", "NA") for cell in cells])
