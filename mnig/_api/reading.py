"""`mnig.read`: a file's measurements, as the command line would take them."""

import numbers
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mnig._base.checks import DataWarning, choice, integer
from mnig._io.files import PathLike
from mnig._io.tables.dialect import delimiter_named
from mnig._io.tables.folders import files_of
from mnig._io.tables.opening import open_sheet
from mnig._io.tables.options import Options
from mnig._io.tables.pooling import ASKED, select
from mnig._io.tables.preparing import OTHERS, TRANSFORMS, Preparation
from mnig._io.tables.selection import Picked, columns_of
from mnig._io.tables.sheet import Sheet
from mnig._io.tables.spillover import Spillover, spillover_from

if TYPE_CHECKING:
    import pandas as pd

Names = str | int | Iterable[str | int] | None
_FLAGS = re.compile(
    r"(?<!\S)--(?:(keep|drop)-missing|(columns|exclude|delimiter|decimal|encoding|header-line|sheet"
    r"|spillover|transform|cofactor|arcsinh)\b)"
)


def _as_options(text: str) -> str:
    """A message with arguments in place of flags."""
    return _FLAGS.sub(
        lambda m: f'missing="{m[1]}"' if m[1] else f"`{m[2].replace('-', '_')}`", text
    ).replace("--no-compensate", "compensate=False")


def _names(given: Names) -> list[str]:
    single = isinstance(given, str | numbers.Integral)
    return list(map(str, [given] if single else () if given is None else given))  # type: ignore[arg-type]


def _spillover(given: Any) -> Spillover | None:
    if given is None:
        return None
    if isinstance(given, str | os.PathLike):
        return spillover_from(open_sheet(os.fsdecode(given), Options()))
    if not hasattr(given, "index") or not hasattr(given, "columns"):
        raise TypeError("spillover must be a path, or a pandas data frame named by channel.")
    columns = [list(map(str, given.index)), *given.to_numpy(float).T]
    return spillover_from(Sheet("the data frame", ["", *map(str, given.columns)], columns))


def read(
    path: PathLike | Iterable[PathLike],
    *,
    columns: Names = None,
    exclude: Names = None,
    missing: str = "keep",
    compensate: bool | None = None,
    spillover: Any = None,
    transform: str | None = None,
    cofactor: float | Mapping[str, float] | None = None,
    arcsinh: float | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    sheet: str | int | None = None,
) -> "pd.DataFrame":
    """Read the columns of a file that `mnig cluster` would use, or those of a study's files.

    Parameters
    ----------
    path : path, or several
        Delimited text, .xlsx, Parquet or a folder of it, Feather, .npy, .npz or FCS, any of which
        may be compressed; "-" is standard input. The format is told from the content. Several
        files, or a folder, are samples whose columns are matched by name or marker.
    columns, exclude : names, or positions from 1, optional
        Default: the numeric columns, but for identifiers, dates, clocks, earlier results, and
        those that add nothing to the others. FCS columns go by marker, or by channel.
    missing : {"keep", "drop", "raise"}
        Missing cells become NaN, take their rows out, or are an error that names the line.
    compensate : bool, optional
        Undo each FCS file's spillover. Default: only if `spillover` is given.
    spillover : path or data frame, optional
        A matrix to use instead, with a column for each channel.
    transform : {"none", "logicle", "arcsinh", "auto"}, optional
        For fluorescence; scatter stays linear. "auto" chooses as `mnig cluster` does.
    cofactor : float or dict, optional
        Of arcsinh, for all fluorescence or by name. Default: 150, or 5 for mass cytometry.
    arcsinh : float, optional
        Give arcsinh(x / arcsinh) in place of x, in every column.
    delimiter, decimal, encoding, header_line : optional
        For text. Default: detected. A `header_line` of 0 means that there is none.
    sheet : optional
        A workbook's sheet, an archive's file or array, or an FCS file's data set from 1.

    Returns
    -------
    DataFrame
        Its index counts the file's rows of data from 0, and ``attrs["notes"]`` has the notes.
        For a study, the index has the levels "sample" and "row".

    Warns
    -----
    DataWarning
        With those notes, if anything was left out or assumed without being asked for.
    """
    choice("missing", missing, ("keep", "drop", "raise"))
    options = Options(
        None if columns is None else _names(columns),
        _names(exclude),
        None if delimiter is None else delimiter_named(delimiter),
        None if decimal is None else choice("decimal", decimal, (".", ",")),
        encoding,
        None if header_line is None else integer("header_line", header_line, 0),
        None if sheet is None else str(sheet),
    )
    if not isinstance(cofactor, Mapping):
        cofactor = {} if cofactor is None else {OTHERS: cofactor}
    given = [path] if isinstance(path, str | bytes | os.PathLike) else path
    try:
        preparation = Preparation.asked(
            False,
            None if compensate is None else choice("compensate", compensate, (True, False)),
            _spillover(spillover),
            None if transform is None else choice("transform", transform, TRANSFORMS),
            {str(name): value for name, value in cofactor.items()},
            arcsinh,
        )
        files = files_of(list(map(os.fsdecode, given)))
        sheets = (open_sheet(own, options) for own in files.paths)
        picks = (Picked(own, *columns_of(own, options, {})) for own in sheets)
        chosen = select(picks, preparation, missing, columns is None)
    except ValueError as error:
        raise ValueError(_as_options(str(error))) from None
    whole = chosen.sheet.whole
    frame = chosen.X.copy() if whole is not None and not whole.flags.writeable else chosen.X
    if files.study or len(frame) < len(chosen.complete):
        rows = np.concatenate([chosen.complete[part.rows].nonzero()[0] for part in chosen.parts])
        frame.index = _by_sample(files.names, chosen.sizes, rows) if files.study else rows
    frame.attrs["notes"] = list(map(_as_options, files.notes + chosen.notes()))
    if unasked := files.notes + chosen.notes(ASKED):
        warnings.warn(_as_options("\n".join(unasked)), DataWarning, stacklevel=2)
    return frame


def _by_sample(names: list[str], sizes: list[int], rows: Any) -> "pd.MultiIndex":
    import pandas as pd

    codes = np.repeat(np.arange(len(names)), sizes), rows
    return pd.MultiIndex([names, np.arange(rows.max() + 1)], codes, names=["sample", "row"])
