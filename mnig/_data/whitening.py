"""Whitening: the coordinates in which the chains run and the prior is set."""

from dataclasses import dataclass

import numpy as np

from mnig._base.checks import MAX_MAGNITUDE, Array, Names, column_name
from mnig._core.matrices import gram, invert_lower

COLLINEAR = 1e-6  # the smallest share of a column's spread that others may leave unexplained
FAR = 50  # rows this many robust standard deviations out do not set the centre or the scale


@dataclass(frozen=True, eq=False)
class Frame:
    """Maps x to whitener (x - origin - offset).

    `origin` is made of data values, so subtracting it loses nothing however far the data
    lie from zero. `smoothing` is the ties' H, whitened.
    """

    origin: Array
    offset: Array
    whitener: Array
    smoothing: Array

    @classmethod
    def plain(cls, d: int) -> "Frame":
        return cls(np.zeros(d), np.zeros(d), np.eye(d), np.zeros((d, d)))

    @classmethod
    def of(cls, rows: Array, rounding: Array, keeps_axes: bool) -> "Frame":
        """Whiten the rows; or only scale them, so that axes stay axes."""
        origin = _middle(rows)
        offset = (rows - origin).mean(axis=0)
        centred = rows - origin - offset
        factor = np.diag(centred.std(axis=0)) if keeps_axes else _factor(centred)
        whitener = invert_lower(factor)
        return cls(origin, offset, whitener, gram(whitener * rounding / np.sqrt(12)))

    @property
    def log_jacobian(self) -> float:
        """What to add to a whitened log density to get the one in the data's units."""
        return float(np.log(np.diag(self.whitener)).sum())

    def whiten(self, rows: Array) -> Array:
        return (rows - self.origin - self.offset) @ self.whitener.T


def _middle(rows: Array) -> Array:
    return np.partition(rows, len(rows) // 2, axis=0)[len(rows) // 2].copy()


def _factor(centred: Array) -> Array:
    """The covariance's Cholesky factor, by QR so that the condition number is not squared."""
    upper = np.linalg.qr(centred, mode="r") / np.sqrt(len(centred))
    return upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0)


def _first_dependent(rows: Array) -> int | None:
    centred = rows - _middle(rows)
    centred -= centred.mean(axis=0)
    # Values that came from float32 carry its rounding, which would hide an exact dependence.
    with np.errstate(over="ignore"):
        single = (rows.astype(np.float32) == rows).all() and (
            rows != np.round(rows * 16) / 16
        ).any()
    noise = 6e-8 * np.abs(rows).mean(axis=0) if single else 0
    spread = centred.std(axis=0)
    floor = np.clip(noise, COLLINEAR * spread, 1e-2 * spread)
    dependent = np.diag(_factor(centred)) <= floor
    return int(dependent.argmax()) if dependent.any() else None


def ordinary_rows(rows: Array, names: Names) -> Array:
    """Mark the rows that are not gross outliers, and refuse columns that add no dimension."""
    n, d = rows.shape
    if n <= d:
        raise ValueError(
            f"X must have more rows than columns, but has {n} and {d}. Add rows or drop columns."
        )
    distance = np.abs(rows - _middle(rows))
    reach = np.quantile(distance, 0.9, axis=0)
    ordinary = ((distance <= FAR * reach) | (reach == 0)).all(axis=1)
    if d < ordinary.sum() < n and _first_dependent(rows[ordinary]) is None:
        rows = rows[ordinary]
    else:
        ordinary[:] = True
    for j, width in enumerate(np.ptp(rows, axis=0)):
        if width == 0:
            raise ValueError(
                f"X must have full column rank, but {column_name(names, j)} is constant "
                f"(all {rows[0, j]:g}). Drop that column before fitting."
            )
        if width < 1 / MAX_MAGNITUDE:
            raise ValueError(f"{column_name(names, j)} of X spans only {width:g}. Rescale it.")
    dependent = _first_dependent(rows)
    if dependent is not None:
        raise ValueError(
            f"X must have full column rank, but {column_name(names, dependent)} is a linear "
            "combination of the columns before it. Drop that column before fitting."
        )
    return ordinary
