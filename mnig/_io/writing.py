"""The table that goes out: the input's rows and columns, with the clusters or filled in."""

import csv
from collections.abc import Iterator, Sequence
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


def _rows(sheet: Sheet) -> Iterator[tuple[str, ...]]:
    """The sheet's rows as text, with decimal points."""
    marks = [
        sheet.decimal_mark(j) if sheet.is_numeric(j) else None for j in range(len(sheet.columns))
    ]
    for start in range(0, sheet.n, ROWS_AT_ONCE):
        part = slice(start, start + ROWS_AT_ONCE)
        columns = [_cells(c[part], mark) for c, mark in zip(sheet.columns, marks, strict=True)]
        yield from zip(*columns, strict=True)


def _begin(file: IO[str], sheet: Sheet, added: list[str]) -> Any:
    """Write the header, with the added names made new."""
    suffixes = (f"_new{k}" if k else "" for k in count())
    suffix = next(s for s in suffixes if not any(sheet.matches(name + s) for name in added))
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(
        [*map(_as_text, sheet.header or sheet.names), *(name + suffix for name in added)]
    )
    return writer


def write_table(file: IO[str], sheet: Sheet, complete: Array, probabilities: Array) -> None:
    """Write CSV with decimal points. Rows that are not `complete` get empty results."""
    added = ["cluster", *(f"probability_{k}" for k in range(probabilities.shape[1]))]
    writer = _begin(file, sheet, added)
    results = (
        [row.index(max(row)), *(f"{p:.10g}" for p in row)]
        for row in map(np.ndarray.tolist, probabilities)
    )
    for cells, known in zip(_rows(sheet), complete, strict=True):
        writer.writerow([*cells, *(next(results) if known else [""] * len(added))])


def write_filled(
    file: IO[str], sheet: Sheet, used: list[int], copies: Array, numbered: bool
) -> None:
    """Write the sheet once for each copy, (row, used column), which gives its missing cells."""
    writer = _begin(file, sheet, ["copy"] * numbered)
    gaps = np.column_stack([np.isnan(sheet.values(j)) for j in used])
    for number, values in enumerate(copies):
        for i, cells in enumerate(map(list, _rows(sheet))):
            for k in np.flatnonzero(gaps[i]):
                cells[used[k]] = repr(float(values[i, k]))
            writer.writerow(cells + [str(number)] * numbered)
