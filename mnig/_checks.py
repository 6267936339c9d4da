"""Checks of what users pass in, and the limits on it."""

import numbers
import os
import sys
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mnig._core.kernels import MAX_COLUMNS
from mnig._core.rows import DTYPES

Array = NDArray[Any]
Names = tuple[str, ...] | None

MAX_ROWS = 10**11
MAX_COMPONENTS = 200
MAX_CHAINS = 1000
MAX_MAGNITUDE = 1e100


class ConvergenceWarning(UserWarning):
    """The chains do not yet describe the posterior reliably."""


class DataWarning(UserWarning):
    """The data have a feature that can mislead the fit."""


def integer(name: str, value: Any, low: int, high: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, but is {value!r}.")
    if int(value) < low or (high is not None and int(value) > high):
        allowed = f"at least {low}" if high is None else f"between {low} and {high}"
        raise ValueError(f"{name} must be {allowed}, but is {value}.")
    return int(value)


def choice(name: str, value: Any, allowed: Sequence[Any]) -> Any:
    if not isinstance(value, str | bool | np.bool_) or value not in allowed:
        listed = ", ".join(repr(option) for option in allowed)
        raise ValueError(f"{name} must be one of {listed}, but is {value!r}.")
    return value


def finite(name: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
    """Convert a parameter to a float64 array of finite values."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, but is {value!r}.") from None
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, but has shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}.")
    return array


def positive(name: str, value: Any) -> float:
    number = float(finite(name, value, ()))
    if number <= 0:
        raise ValueError(f"{name} must be positive, but is {number:g}.")
    return number


def cholesky(name: str, value: Any, d: int) -> Array:
    """Return the Cholesky factor of a symmetric positive definite d x d parameter."""
    matrix = finite(name, value, (d, d))
    scale = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-8 * np.outer(scale, scale)).any():
        raise ValueError(f"{name} must be symmetric, but differs from its transpose.")
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{name} must be positive definite, but its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}."
        ) from None


def require_memory(needed: float, what: str, advice: str) -> None:
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        memory = 64 * 2**30
    if needed > memory:
        raise ValueError(
            f"{what} would need {needed / 2**30:,.1f} GiB, but this machine has "
            f"{memory / 2**30:,.1f} GiB. {advice}"
        )


def column_name(names: Names, j: int) -> str:
    return f"column {j}" if names is None else f"column {names[j]!r}"


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"X must have one or two axes, but has shape {shape}. Reshape it to (rows, columns)."
        )
    if 0 in shape:
        missing = "rows" if shape[0] == 0 else "columns"
        raise ValueError(f"X has no {missing}: its shape is {shape}. Check how it was selected.")
    if shape[1] > MAX_COLUMNS:
        raise ValueError(
            f"X has {shape[1]} columns, but the limit is {MAX_COLUMNS}. Transpose it if its "
            "rows are variables, or reduce it first, for example by principal components."
        )
    if shape[0] > MAX_ROWS:
        raise ValueError(f"X has {shape[0]:,} rows, but the limit is {MAX_ROWS:,}. Subsample it.")


def as_matrix(X: Any, wanted: Names = None) -> tuple[Array, Names]:
    """Return X as a 2-D array that the core can read, copied only if it must be, and its names.

    If both X and `wanted` have column names, the wanted columns are picked by name.
    """
    sparse = sys.modules.get("scipy.sparse")
    if sparse and sparse.issparse(X):
        raise TypeError("X is a sparse matrix, but dense data is required. Pass X.toarray().")
    if isinstance(X, str | bytes | os.PathLike):
        raise TypeError(f"X must hold the data, but is the text {X!r}. Read the file first.")
    if hasattr(X, "to_frame") and not hasattr(X, "columns"):
        X = X.to_frame()
    names = None
    if hasattr(X, "columns") and all(isinstance(name, str) for name in X.columns):
        X, names = _named_columns(X, wanted)
    try:
        array = np.asarray(X)
    except ValueError:
        raise ValueError("X has rows of different lengths. Give each row every column.") from None
    if array.dtype.names:
        raise TypeError("X is a structured array. Pass pandas.DataFrame(X) instead.")
    if array.ndim == 1:
        array = array[:, None]
    check_shape(array.shape)
    if np.ma.is_masked(X):
        i, j = np.argwhere(np.ma.getmaskarray(X).reshape(array.shape))[0]
        raise ValueError(f"X is masked at row {i}, column {j}. Drop or impute such rows first.")
    return (array if array.dtype in DTYPES else _to_float(array, names)), names


def _named_columns(frame: Any, wanted: Names) -> tuple[Any, Names]:
    names = tuple(frame.columns)
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"X has two columns named {twice!r}. Rename or drop one.")
    if wanted is None:
        return frame, names
    missing = [name for name in wanted if name not in names]
    if missing:
        raise ValueError(
            f"X lacks the columns {missing}. The fit has {len(wanted)} columns, {list(wanted)}, "
            f"and X has {len(names)}, {list(names)}."
        )
    return frame[list(wanted)], wanted


def _to_float(array: Array, names: Names) -> Array:
    if array.dtype.kind in "biuf":
        return array.astype(float)
    if array.dtype.kind == "c":
        j = int(np.argmax((array.imag != 0).any(axis=0)))
        raise ValueError(
            f"X has complex values in {column_name(names, j)}. Pass the real and imaginary "
            "parts as separate columns."
        )
    if array.dtype.kind in "US":
        wrong = [(i, j) for (i, j), cell in np.ndenumerate(array[:1000]) if not _parses(cell)]
        i, j = wrong[0] if wrong else (0, 0)
        raise _not_a_number(array[i, j].item(), i, column_name(names, j))
    for j, column in enumerate(array.T):
        others = {kind for kind in set(map(type, column)) if not _is_real(kind)}
        if others:
            i = next(i for i, cell in enumerate(column) if type(cell) in others)
            raise _not_a_number(column[i], i, column_name(names, j))
    return array.astype(float)


def _is_real(kind: type) -> bool:
    return issubclass(kind, numbers.Real | Decimal | np.bool_) and kind is not np.timedelta64


def _parses(text: Any) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _not_a_number(cell: Any, row: int, column: str) -> ValueError:
    return ValueError(
        f"X must hold real numbers, but {column} holds {cell!r} at row {row}. Drop or convert "
        "that column, or drop the row if the value is missing."
    )
