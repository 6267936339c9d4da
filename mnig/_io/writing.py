"""The table that goes out: the input's rows and columns, then the clusters."""

import csv
from collections.abc import Sequence
from itertools import count
from typing import IO, Any

import numpy as np

from mnig._base.checks import Array
from mnig._io import numbers
from mnig._io.sheet import Sheet

ROWS_AT_ONCE = 20_000


def _as_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if cell[:1] in ("=", "+", "-", "@") and not numbers.is_number(cell) else cell


def _cells(column: Any, decimal: str | None) -> Sequence[str]:
    if isinstance(column, np.ndarray):
        return np.where(np.isnan(column), "", column.astype(str)).tolist()
    if decimal == ",":
        values = [
            numbers.parse(cell, ",") if "," in cell or "." in cell else None for cell in column
        ]
        column = [cell if v is None else repr(v) for cell, v in zip(column, values, strict=True)]
    return [_as_text(cell) for cell in column]


def needs_mark(sheet: Sheet) -> bool:
    """Whether there is text beyond ASCII, which Excel misreads without a byte-order mark."""
    texts = [sheet.names, *(c for c in sheet.columns if not isinstance(c, np.ndarray))]
    return not all("".join(cells).isascii() for cells in texts)


def write_table(file: IO[str], sheet: Sheet, complete: Array, probabilities: Array) -> None:
    """Write CSV with decimal points. Rows that are not `complete` get empty results."""
    added = ["cluster", *(f"probability_{k}" for k in range(probabilities.shape[1]))]
    suffixes = (f"_new{k}" if k else "" for k in count())
    suffix = next(s for s in suffixes if not any(sheet.matches(name + s) for name in added))
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(
        [*map(_as_text, sheet.header or sheet.names), *(name + suffix for name in added)]
    )

    marks = [
        sheet.decimal_mark(j) if sheet.is_numeric(j) else None for j in range(len(sheet.columns))
    ]
    results = (
        [row.index(max(row)), *(f"{p:.10g}" for p in row)]
        for row in map(np.ndarray.tolist, probabilities)
    )
    for start in range(0, sheet.n, ROWS_AT_ONCE):
        part = slice(start, start + ROWS_AT_ONCE)
        columns = [_cells(c[part], mark) for c, mark in zip(sheet.columns, marks, strict=True)]
        for cells, known in zip(zip(*columns, strict=True), complete[part], strict=True):
            writer.writerow([*cells, *(next(results) if known else [""] * len(added))])
