"""Rows that sum up the others, as people put under a table."""

import re

import numpy as np

from mnig._base.checks import Array
from mnig._io.tables.sheet import Sheet

_STEMS = (
    "total",
    "sum",
    "mean",
    "average",
    "avg",
    "median",
    "sd",
    "std",
    "min",
    "max",
    "gesamt",
    "mittel",
)
_SUMMARY = re.compile(rf"\b(sub)?({'|'.join(_STEMS)})(s|ev|me|wert|imum)?\b", re.I)
LEAST, LAST, MOST = 10, 6, 50  # rows in the table; last ones looked at; named ones looked at


def _named(sheet: Sheet) -> list[int]:
    """The rows that some cell calls a summary, unless that is a class with many rows."""
    found = set()
    for cells in (cells for cells in sheet.columns if not isinstance(cells, np.ndarray)):
        text = "\n".join(cells).lower()
        if any(stem in text for stem in _STEMS):
            words = set(filter(_SUMMARY.search, set(cells)))
            rows = [i for i, cell in enumerate(cells) if cell in words]
            found |= set(rows if 4 * len(rows) <= sheet.n else ())
    return sorted(found)


def _is_sum(row: Array, rows: Array) -> bool:
    seen = ~np.isnan(row)
    if len(rows) < 3 or not np.allclose(row[seen], np.nansum(rows, axis=0)[seen], 1e-4, 0):
        return False
    return bool((np.abs(row) > np.fmax.reduce(np.abs(rows), axis=0)).any())


def _is_typical(row: Array, rows: Array) -> bool:
    """Whether it is their mean, median or standard deviation, to within a little rounding."""
    rows = rows[:, ~np.isnan(row) & ~np.isnan(rows).all(axis=0)] if len(rows) else rows
    if len(rows) < 5 or rows.shape[1] != (~np.isnan(row)).sum() or not rows.shape[1]:
        return False
    spread = np.nanstd(rows, axis=0)
    sample = spread * np.sqrt(len(rows) / (len(rows) - 1))
    options = np.array([np.nanmean(rows, axis=0), np.nanmedian(rows, axis=0), spread, sample])
    return bool((np.abs(options - row[~np.isnan(row)]) <= 0.03 * spread).all(axis=1).any())


def refuse_totals(sheet: Sheet, X: Array) -> None:
    n = len(X)
    if sheet.lines is None or n <= LEAST:
        return
    named = _named(sheet)
    others = np.delete(X, named, axis=0) if named else X
    largest = np.fmax.reduce(np.abs(X[: min(n - LAST, 1000)]), axis=0)
    last = [i for i in range(n - LAST, n) if (np.abs(X[i]) > largest).any()]
    with np.errstate(all="ignore"):
        for i in sorted({*named[:MOST], *last}):
            above = [k for k in named if k < i]
            pools = [X[:i]]
            if named:  # all the other rows, and those since the last summary
                rest = others if i in named else np.delete(others, i - len(above), axis=0)
                pools += [rest, X[max(above, default=-1) + 1 : i]]
            summed = any(_is_sum(X[i], rows) for rows in pools)
            if summed or (i in named and any(_is_typical(X[i], rows) for rows in pools)):
                what = "the sum" if summed else "a summary"
                raise ValueError(
                    f"{sheet.where(i)} is {what} of the other rows. Remove that row of totals, "
                    "and any others like it."
                )
