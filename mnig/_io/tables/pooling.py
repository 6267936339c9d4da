"""From the chosen columns of one file, or of several in turn, to the model's table."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mnig._base.checks import Array
from mnig._base.progress import shown
from mnig._data.rank import redundant_columns
from mnig._io.tables.options import listed
from mnig._io.tables.preparing import Preparation, Treatment
from mnig._io.tables.scales import described, on_scale
from mnig._io.tables.selection import Picked, matrix_of
from mnig._io.tables.sheet import Sheet
from mnig._io.tables.totals import refuse_totals

ASKED = ("not chosen", "excluded")  # the reasons that come from the user


class Part(NamedTuple):
    """What is kept of each file, beside its values."""

    path: str
    rows: slice  # among those of all the files
    where: Callable[[int], str]
    notes: list[str]
    fcs: bool


@dataclass
class Selection:
    sheet: Sheet  # the first
    used: list[int]
    left_out: dict[int, str]
    parts: list[Part]
    complete: Array  # a mask of the files' rows that are in X
    X: Any  # a data frame
    preparation: Preparation

    @property
    def reasons(self) -> dict[str, str]:
        return {self.sheet.names[j]: why for j, why in sorted(self.left_out.items())}

    def file_notes(self) -> list[str]:
        """A note that not all the files have names its own."""
        uses = Counter(note for part in self.parts for note in dict.fromkeys(part.notes))
        paths = {note: [part.path for part in self.parts if note in part.notes] for note in uses}
        return [f"{listed(paths[n], 5)}: " * (uses[n] < len(self.parts)) + n for n in uses]

    def scale_notes(self) -> list[str]:
        return described(self.X.columns, self.preparation.scales or ())

    def notes(self, quiet: Sequence[str] = ()) -> list[str]:
        """A line for each thing left out or assumed. With `quiet` reasons, only those unasked."""
        reasons = [f"{name} ({why})" for name, why in self.reasons.items() if why not in quiet]
        lines = [f"Left out: {listed(reasons)}"] * bool(reasons)
        if quiet:
            return lines + [n for n in self.file_notes() if not n.startswith("Compensated")]
        if dropped := len(self.complete) - len(self.X):
            first = _where(self.parts, int(self.complete.argmin()))
            lines.append(f"Rows dropped for missing values: {dropped:,}, the first at {first}")
        return lines + self.file_notes() + self.scale_notes()

    @property
    def sizes(self) -> list[int]:
        """Each file's rows in X."""
        return [int(self.complete[part.rows].sum()) for part in self.parts]


def _where(parts: list[Part], i: int) -> str:
    part = next(part for part in parts if i < part.rows.stop)
    return part.where(i - part.rows.start)


def _complete_rows(parts: list[Part], X: Array, names: list[str], missing: str) -> Array:
    taken = np.ones(len(X), bool)
    for k, name in enumerate(names if missing != "keep" else ()):
        taken &= ~np.isnan(X[:, k])
        if missing == "raise" and not taken.all():
            raise ValueError(
                f"{_where(parts, int(taken.argmin()))}: column {name!r} has no value. Pass "
                "--keep-missing to model such cells, or --drop-missing to leave their rows out."
            )
    for part in parts:
        if not taken[part.rows].any():
            raise ValueError(
                f"Every row of {part.path} has a missing value in the columns used. Pass "
                "--keep-missing instead."
            )
    return taken


def _gathered(
    picks: Iterable[Picked], preparation: Preparation
) -> tuple[Picked, Treatment, list[Part], Array]:
    """One file is open at a time, beside the first."""
    parts: list[Part] = []
    values, treatments = [], []
    for picked in picks:
        if not parts:
            first = picked
        sheet, used = picked.sheet, picked.like(first) if parts else picked.used
        refuse_totals(sheet, X := matrix_of(sheet, used))
        X, how = preparation.unmixed(sheet, X, used)
        treatments.append(how)
        if how != treatments[0]:
            raise ValueError(
                f"{first.sheet.path} would be taken as {treatments[0]}, but {sheet.path} as {how}. "
                "Say what is wanted of all with --transform, and --spillover or --no-compensate."
            )
        start = parts[-1].rows.stop if parts else 0
        rows = slice(start, start + sheet.n)
        parts.append(Part(sheet.path, rows, sheet.where, sheet.notes, sheet.keywords is not None))
        values.append(X)
    if len(parts) > 1:  # the pages of X are taken only as the parts are let go
        X = np.empty((rows.stop, len(used)), np.result_type(*{v.dtype for v in values}), "F")
        for part in reversed(parts):
            X[part.rows] = values.pop()
    return first, how, parts, X


def select(
    picks: Iterable[Picked],
    preparation: Preparation,
    missing: str,
    lean: bool,
    progress: bool | None = False,
) -> Selection:
    """`missing` is "raise", "drop" or "keep". `lean` leaves out the columns that add nothing."""
    import pandas as pd

    first, how, parts, X = _gathered(picks, preparation)
    (sheet, used, left_out, _), names = first, first.names
    preparation = preparation.settled(sheet, X, used, how)
    scales = preparation.scales or []
    if any(scales):
        X = X.astype("f4" if X.dtype == "f4" else "f8", order="F", copy=len(parts) == 1)
        for k in shown([k for k, own in enumerate(scales) if own], "scaling", "columns", progress):
            X[:, k] = on_scale(X[:, k], scales[k])
    if lean and 0 < len(found := redundant_columns(X)) < len(used):
        left_out = left_out | {used[k]: why for k, why in found.items()}
        kept = [k for k in range(len(used)) if k not in found]
        used, names = [used[k] for k in kept], [names[k] for k in kept]
        preparation = replace(preparation, scales=[scales[k] for k in kept])
        X = _only(X, kept, own=len(parts) > 1)
    complete = _complete_rows(parts, X, names, missing)
    X = X.astype(X.dtype.newbyteorder("="), copy=False)
    frame = pd.DataFrame(X if complete.all() else X[complete], columns=names, copy=False)
    return Selection(sheet, used, left_out, parts, complete, frame, preparation)


def _only(X: Array, columns: list[int], own: bool) -> Array:
    """An array of our own is closed up, not copied."""
    if not own:
        return X[:, columns]
    for k, j in enumerate(columns):
        X[:, k] = X[:, j]
    return X[:, : len(columns)]
