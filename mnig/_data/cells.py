"""Tied values: the rounding step of each column, and piles that rounding does not explain."""

import numpy as np

from mnig._base.checks import Array, Names, column_name

PILE_SHARE = 0.02
PILE_RATIO = 4
FEW_LEVELS = 10


def rounding_steps(rows: Array) -> Array:
    """The smallest gap between a column's distinct values; 0 for a column without ties."""
    gaps = np.diff(np.sort(rows, axis=0), axis=0)
    smallest = np.where(gaps > 0, gaps, np.inf).min(axis=0)
    return np.where((gaps == 0).any(axis=0), smallest, 0.0)


def describe_piles(rows: Array, names: Names) -> list[str]:
    """Describe values held by far more rows than the values next to them."""
    piles = []
    for j, column in enumerate(rows.T):
        values, counts = np.unique(column, return_counts=True)
        if len(values) < FEW_LEVELS:
            continue
        padded = np.pad(counts, 2)
        beside = np.max([padded[k : k + len(counts)] for k in (0, 1, 3, 4)], axis=0)
        piled = counts >= np.maximum(PILE_RATIO * (beside + 2), PILE_SHARE * len(rows))
        for k in np.flatnonzero(piled):
            piles.append((j, values[k], counts[k], k in (0, len(values) - 1)))
    notes = []
    for j, value, count, at_end in piles:
        distinct, copies = np.unique(rows[rows[:, j] == value], axis=0, return_counts=True)
        if rows.shape[1] > 1 and copies.max() > count / 2:
            row = ", ".join(f"{x:g}" for x in distinct[copies.argmax()])
            cause = f"{copies.max() / len(rows):.0%} of the rows are copies of one row, ({row})"
        else:
            cause = f"{count / len(rows):.0%} of {column_name(names, j)} is tied at {value:g}"
            cause += ", the end of its range, as if clipped" if at_end else ""
        notes.append(
            f"{cause}. Such rows can earn a narrow component of their own, which is no real "
            "cluster. Drop them, or widen Prior(rounding=...)."
        )
    return list(dict.fromkeys(notes))
