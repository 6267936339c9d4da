"""From a sheet and the flags to the rows and columns that the model sees."""

import csv
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnig._base.checks import Array
from mnig._data.rank import redundant_columns
from mnig._io.sheet import Sheet


@dataclass
class Chosen:
    sheet: Sheet
    used: list[int]
    left_out: dict[int, str]
    complete: Array  # a mask of the sheet's rows that are in X
    X: Any
    truth: tuple[Array, Array] | None  # labels for the rows of X, and where they are present
    init: Any

    def describe(self) -> tuple[list[str], dict[str, Any]]:
        names, dropped = self.sheet.names, int((~self.complete).sum())
        left_out = {names[j]: why for j, why in sorted(self.left_out.items())}
        lines = [f"Columns used: {', '.join(names[j] for j in self.used)}"]
        if left_out:
            lines.append("Left out: " + ", ".join(f"{k} ({why})" for k, why in left_out.items()))
        if dropped:
            first = self.sheet.where(int(self.complete.argmin()))
            lines.append(f"Rows dropped for missing values: {dropped:,}, the first at {first}")
        gaps = int(self.X.isna().sum().sum())
        if gaps:
            lines.append(f"Missing cells, which are modelled: {gaps:,}")
        data = {"missing": gaps, "rows": len(self.X), "dropped": dropped, "left_out": left_out}
        return ["\n".join(lines + self.sheet.notes)], data | {"input_notes": self.sheet.notes}


def _check_for_totals(sheet: Sheet, X: Array, complete: Array) -> None:
    if sheet.lines is None or len(X) <= 10:
        return
    X = np.nan_to_num(X)
    stands_out = (np.abs(X[-1]) > np.abs(X[:-1]).max(axis=0)).any()
    if stands_out and np.allclose(X[-1], X[:-1].sum(axis=0), rtol=1e-4, atol=0):
        last = sheet.where(int(np.flatnonzero(complete)[-1]))
        raise ValueError(f"{last} is the sum of the rows above it. Remove that row of totals.")


def _redundant(sheet: Sheet, used: list[int], cofactor: float | None) -> dict[int, str]:
    """The columns that add nothing to the others; none if that would leave nothing to fit."""
    X = sheet.matrix(used, "keep")[0]
    found = redundant_columns(np.arcsinh(X / cofactor) if cofactor else X)
    return {used[k]: why for k, why in found.items() if len(found) < len(used)}


def choose(sheet: Sheet, args: Namespace, fit: Any, cofactor: float | None) -> Chosen:
    """Choose the columns for a new result or, given a saved one, those that match it."""
    import pandas as pd

    truth = None if args.truth is None else sheet.find(args.truth.strip())
    init = getattr(args, "init", "search")
    start = None if init in ("search", "kmeans") else sheet.find(init)
    reserved = {j: why for j, why in ((truth, "truth"), (start, "start")) if j is not None}

    wanted = None
    if args.columns is not None:
        parts = next(csv.reader([args.columns], skipinitialspace=True))
        wanted = [args.columns] if sheet.matches(args.columns) else [p.strip() for p in parts]
    elif fit is not None and fit.columns:
        by_name = sheet.header is not None and fit.metadata.get("header", True)
        if by_name or all(sheet.matches(name) for name in fit.columns):
            wanted = list(fit.columns)
            for name in wanted:
                if not sheet.matches(name):
                    raise ValueError(
                        f"{sheet.path} has no column {name!r}, which the fit needs. It has "
                        f"{', '.join(sheet.names)}. Name others, in order, with --columns."
                    )
    if wanted is None:
        used, left_out = sheet.measurements(reserved)
        if fit is None:
            left_out |= _redundant(sheet, used, cofactor)
            used = [j for j in used if j not in left_out]
    else:
        used = [sheet.find(name) for name in wanted]
        if not used or len(set(used)) < len(used):
            raise ValueError(f"--columns must name each column once, but is {args.columns!r}.")
        others = (j for j in range(len(sheet.names)) if j not in used)
        left_out = {j: reserved.get(j, "not chosen") for j in others}
    names = [sheet.names[j] for j in used]
    for name in names:
        sheet.find(name)  # refuses a name that two columns share

    if fit is not None:
        if len(used) != fit._study.d:
            raise ValueError(
                f"The fit has {fit._study.d} columns, but {len(used)} of {sheet.path} "
                f"would be used: {', '.join(names)}. Choose them with --columns."
            )
        own = [sheet.matches(name) for name in fit.columns or ()]
        if sorted(own) == sorted([j] for j in used):  # the fit's own columns, in any order
            used = [found[0] for found in own]
        names = list(fit.columns or names)

    X, complete = sheet.matrix(
        used, args.missing or ("keep" if fit and fit._study.missing else "raise")
    )
    _check_for_totals(sheet, X, complete)
    if cofactor:
        X = np.arcsinh(X / cofactor)
        sheet.notes.append(f"Values are arcsinh(x / {cofactor:g}).")
    known = None
    if truth is not None:
        labels, present = sheet.categories(truth)
        known = labels[complete], present[complete]
        if not known[1].any():
            raise ValueError(f"The --truth column {args.truth!r} is empty.")
    if start is not None:
        init = sheet.categories(start)[0][complete]
    frame = pd.DataFrame(X, columns=names, copy=False)
    return Chosen(sheet, used, left_out, complete, frame, known, init)
