"""Opening a file as a sheet, whichever format its first bytes show."""

import io
import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from mnig._base.checks import require
from mnig._io.grid import to_sheet
from mnig._io.sheet import Sheet
from mnig._io.text import read_text


def _opened(path: str, kind: str, read: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read()
    except Exception as error:  # each library has its own errors for a damaged file
        raise ValueError(f"{path} could not be read as {kind}: {error}") from None


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip()


def _column(values: Any) -> Any:
    return values if values.dtype.kind in "iuf" else [_text(value) for value in values.tolist()]


def _npy(path: str, _: Namespace) -> Sheet:
    array = _opened(path, "a NumPy array", lambda: np.load(path, mmap_mode="r"))
    if array.dtype.names and array.ndim == 1:
        return Sheet(path, list(array.dtype.names), [_column(array[k]) for k in array.dtype.names])
    if array.ndim not in (1, 2) or array.dtype.kind not in "iuf":
        raise ValueError(
            f"{path} must hold real numbers as (rows, columns), but holds {array.dtype} with "
            f"shape {array.shape}."
        )
    array = array[:, None] if array.ndim == 1 else array
    return Sheet(path, None, list(array.T), whole=array)


def _parquet(path: str, _: Namespace) -> Sheet:
    parquet, types = require("pyarrow.parquet", "parquet"), require("pyarrow.types", "parquet")
    table = _opened(path, "Parquet", lambda: parquet.ParquetFile(path).read())
    columns = [
        column.to_numpy()
        if types.is_floating(column.type)
        or (types.is_integer(column.type) and not column.null_count)
        else [_text(value) for value in column.to_pylist()]
        for column in table.columns
    ]
    names = table.column_names
    index = {j: "row names" for j, name in enumerate(names) if name.startswith("__index_level_")}
    return Sheet(path, names, columns, left_out=index)


def _fcs(path: str, _: Namespace) -> Sheet:
    flowio = require("flowio", "fcs")
    data = _opened(path, "FCS", lambda: flowio.FlowData(path))
    events = _opened(path, "FCS", data.as_array)
    return Sheet(
        path,
        list(data.pnn_labels),
        list(events.T),
        unit="event",
        left_out={} if data.time_index is None else {data.time_index: "time"},
        aliases={marker: j for j, marker in enumerate(data.pns_labels) if marker.strip()},
        whole=events,
    )


def _xlsx(path: str, args: Namespace) -> Sheet:
    openpyxl = require("openpyxl", "excel")

    def read() -> dict[str, list[list[str]]]:
        with open(path, "rb") as file:
            book = openpyxl.load_workbook(io.BytesIO(file.read()), read_only=True, data_only=True)
        found = {}
        for page in book.worksheets:
            page.reset_dimensions()  # some writers record them wrongly
            found[page.title] = [list(map(_text, row)) for row in page.iter_rows(values_only=True)]
        return {title: rows for title, rows in found.items() if any(map(any, rows))}

    pages = _opened(path, "an .xlsx workbook", read)
    if not pages:
        raise ValueError(f"{path} is empty.")
    if args.sheet is None:
        titles = [title for title, rows in pages.items() if len(rows) > 3] or list(pages)
    else:
        titles = [title for title in pages if title.casefold() == args.sheet.casefold()]
    if len(titles) != 1:
        raise ValueError(f"{path} has the sheets {', '.join(pages)}. Choose one with --sheet.")
    rows = pages[titles[0]]
    width = max(map(len, rows))
    grid = [(k + 1, cells + [""] * (width - len(cells))) for k, cells in enumerate(rows)]
    return to_sheet(path, "row", grid, args.header_line)


_FORMATS = {
    b"\x93NUMPY": _npy,
    b"PAR1": _parquet,
    b"FCS2.": _fcs,
    b"FCS3.": _fcs,
    b"PK\x03\x04": _xlsx,
}


def read(args: Namespace) -> Sheet:
    path = args.file
    with open(path, "rb") as file:
        start = file.read(8)
        reader = next((r for mark, r in _FORMATS.items() if start.startswith(mark)), None)
        data = b"" if reader else start + file.read()
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if reader:
        sheet = reader(path, args)
    else:
        sheet = read_text(path, data, args.encoding, args.delimiter, args.header_line)
    sheet.decimal = args.decimal
    return sheet
