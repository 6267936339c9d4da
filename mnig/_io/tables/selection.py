"""From a sheet to the rows and columns that the model sees."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnig._base.checks import MAX_MAGNITUDE, Array
from mnig._data.rank import redundant_columns
from mnig._io.tables.options import Options, listed
from mnig._io.tables.roles import no_measurements
from mnig._io.tables.sheet import Sheet
from mnig._io.tables.totals import refuse_totals

ASKED = ("not chosen", "excluded")  # the reasons that come from the user


@dataclass
class Selection:
    sheet: Sheet
    used: list[int]
    left_out: dict[int, str]
    complete: Array  # a mask of the sheet's rows that are in X
    X: Any  # a data frame

    @property
    def reasons(self) -> dict[str, str]:
        return {self.sheet.names[j]: why for j, why in sorted(self.left_out.items())}

    def notes(self, quiet: Sequence[str] = ()) -> list[str]:
        """A line for each thing left out or assumed, but for the `quiet` reasons."""
        reasons = [f"{name} ({why})" for name, why in self.reasons.items() if why not in quiet]
        lines = [f"Left out: {listed(reasons)}"] * bool(reasons)
        if dropped := self.sheet.n - len(self.X):
            first = self.sheet.where(int(self.complete.argmin()))
            lines.append(f"Rows dropped for missing values: {dropped:,}, the first at {first}")
        return lines + self.sheet.notes


def names_in(sheet: Sheet, given: Sequence[str]) -> list[str]:
    """A single text that is no column's name is a list, with commas and quotes as in CSV."""
    if len(given) != 1 or sheet.matches(given[0]):
        return [name.strip() for name in given]
    parts = next(csv.reader([" ".join(given[0].splitlines())], skipinitialspace=True))
    return [part.strip() for part in parts]


def columns_of(
    sheet: Sheet, options: Options, reserved: dict[int, str]
) -> tuple[list[int], dict[int, str]]:
    """Those to use, and why each other one is left out."""
    excluded = {sheet.find(name): "excluded" for name in names_in(sheet, options.exclude)}
    everything = range(len(sheet.columns))
    if options.columns is not None:
        used = [sheet.find(name) for name in names_in(sheet, options.columns)]
        if len(set(used)) < len(used) or not (used := [j for j in used if j not in excluded]):
            raise ValueError(
                f"--columns must name each column once, and some that --exclude does not, but is "
                f"{','.join(options.columns)!r}."
            )
        given = excluded | reserved
        return used, {j: given.get(j, "not chosen") for j in sorted(set(everything) - set(used))}
    left_out = no_measurements(sheet, excluded | reserved)
    used = [j for j in everything if j not in left_out]
    if not used:
        found = listed([f"{sheet.names[j][:40]} ({why})" for j, why in sorted(left_out.items())])
        raise ValueError(
            f"{sheet.path} has no column of measurements, only {found}. Name some with --columns"
            + ", or check --delimiter" * (sheet.unit == "line")
            + "."
        )
    for j in used:
        if len(set(sheet.matches(sheet.names[j])) & set(used)) > 1:
            sheet.find(sheet.names[j])  # refuses a name that two columns share
    return used, left_out


def _matrix(sheet: Sheet, used: list[int]) -> Array:
    for j in used:
        values = sheet.values(j)
        if values.dtype.kind == "f" and (wrong := np.abs(values) > np.float64(MAX_MAGNITUDE)).any():
            i = int(wrong.argmax())
            cause = "infinite" if np.isinf(values[i]) else f"beyond {MAX_MAGNITUDE:g}"
            raise ValueError(
                f"{sheet.where(i)}: column {sheet.names[j]!r} is {cause}. Correct it, or remove "
                "that row."
            )
    if sheet.whole is not None and used == list(range(len(sheet.columns))):
        return sheet.whole
    X = np.empty((sheet.n, len(used)), np.result_type(*{sheet.values(j).dtype for j in used}), "F")
    for k, j in enumerate(used):
        X[:, k] = sheet.values(j)
        if sheet.reread and isinstance(sheet.columns[j], np.ndarray):
            sheet.columns[j] = X[:, k]  # one copy is enough
    return X


def _complete_rows(sheet: Sheet, used: list[int], missing: str) -> Array:
    taken = np.ones(sheet.n, bool)
    for j in used if missing != "keep" else ():
        taken &= ~np.isnan(sheet.values(j))
        if missing == "raise" and not taken.all():
            raise ValueError(
                f"{sheet.where(int(taken.argmin()))}: column {sheet.names[j]!r} has no value. Pass "
                "--keep-missing to model such cells, or --drop-missing to leave their rows out."
            )
    if not taken.any():
        raise ValueError(
            f"Every row of {sheet.path} has a missing value in the columns used. Pass "
            "--keep-missing instead."
        )
    return taken


def select(
    sheet: Sheet,
    used: list[int],
    left_out: dict[int, str],
    missing: str,
    cofactor: float | None,
    lean: bool,
) -> Selection:
    """`missing` is "raise", "drop" or "keep". `lean` leaves out the columns that add nothing."""
    import pandas as pd

    X = _matrix(sheet, used)
    refuse_totals(sheet, X)
    if cofactor:
        X = np.arcsinh(X / cofactor)
        sheet.notes.append(f"Values are arcsinh(x / {cofactor:g}).")
    if lean and 0 < len(found := redundant_columns(X)) < len(used):
        left_out = left_out | {used[k]: why for k, why in found.items()}
        X, used = np.delete(X, list(found), axis=1), [j for j in used if j not in left_out]
    complete, names = _complete_rows(sheet, used, missing), [sheet.names[j] for j in used]
    names = [n + f" ({j + 1})" * (names.count(n) > 1) for n, j in zip(names, used, strict=True)]
    X = X.astype(X.dtype.newbyteorder("="), copy=False)
    frame = pd.DataFrame(X if complete.all() else X[complete], columns=names, copy=False)
    return Selection(sheet, used, left_out, complete, frame)
