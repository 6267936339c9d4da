"""`mnig.read`: a file's measurements, as the command line would take them."""

import numbers
import os
import re
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

from mnig._base.checks import DataWarning, choice, integer, positive
from mnig._io.tables.dialect import delimiter_named
from mnig._io.tables.opening import open_sheet
from mnig._io.tables.options import Options
from mnig._io.tables.selection import ASKED, columns_of, select

if TYPE_CHECKING:
    import pandas as pd

Names = str | int | Iterable[str | int] | None
_FLAGS = re.compile(
    r"(?<!\S)--(?:(keep|drop)-missing|(columns|exclude|delimiter|decimal|encoding|header-line|sheet)\b)"
)


def _as_options(text: str) -> str:
    """A message with arguments in place of flags."""
    return _FLAGS.sub(
        lambda m: f'missing="{m[1]}"' if m[1] else f"`{m[2].replace('-', '_')}`", text
    )


def _names(given: Names) -> list[str]:
    single = isinstance(given, str | numbers.Integral)
    return list(map(str, [given] if single else () if given is None else given))  # type: ignore[arg-type]


def read(
    path: str | os.PathLike[str],
    *,
    columns: Names = None,
    exclude: Names = None,
    missing: str = "keep",
    arcsinh: float | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    sheet: str | int | None = None,
) -> "pd.DataFrame":
    """Read the columns of a file that `mnig cluster` would use.

    Parameters
    ----------
    path : path
        Delimited text, .xlsx, Parquet or a folder of it, Feather, .npy, .npz or FCS, any of which
        may be compressed; "-" is standard input. The format is told from the content.
    columns, exclude : names, or positions from 1, optional
        Default: the numeric columns, but for identifiers, dates, clocks, earlier results, and
        those that add nothing to the others. FCS columns go by marker, or by channel.
    missing : {"keep", "drop", "raise"}
        Missing cells become NaN, take their rows out, or are an error that names the line.
    arcsinh : float, optional
        Give arcsinh(x / arcsinh) in place of x.
    delimiter, decimal, encoding, header_line : optional
        For text. Default: detected. A `header_line` of 0 means that there is none.
    sheet : optional
        A workbook's sheet, an archive's file or array, or an FCS file's data set from 1.

    Returns
    -------
    DataFrame
        Its index counts the file's rows of data from 0, and ``attrs["notes"]`` has the notes.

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
    cofactor = None if arcsinh is None else positive("arcsinh", arcsinh)
    try:
        table = open_sheet(os.fsdecode(path), options)
        chosen = select(table, *columns_of(table, options, {}), missing, cofactor, columns is None)
    except ValueError as error:
        raise ValueError(_as_options(str(error))) from None
    mapped = table.whole is not None and not table.whole.flags.writeable
    frame = chosen.X.copy() if mapped else chosen.X
    if len(frame) < table.n:
        frame.index = chosen.complete.nonzero()[0]
    frame.attrs["notes"] = list(map(_as_options, chosen.notes()))
    if unasked := [
        n for n in chosen.notes(ASKED) if not n.startswith(("Values are", "Rows dropped"))
    ]:
        warnings.warn(_as_options("\n".join(unasked)), DataWarning, stacklevel=2)
    return frame
