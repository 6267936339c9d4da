"""Delimited text: its encoding and its delimiter."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from mnig._io import numbers
from mnig._io.grid import Row, to_sheet
from mnig._io.sheet import Sheet

DELIMITERS = ("\t", ";", ",", "|", " ")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _decode(path: str, data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    encoding = encoding or next((e for mark, e in _MARKS.items() if data.startswith(mark)), None)
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if encoding is None and max(even, odd) > len(data[:4096]) / 4 > 10 * min(even, odd):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text, notes = data.decode(encoding or "utf-8"), []
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not known. Try cp1252 or utf-16.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        cause = f"{path}, line {line} is not {encoding or 'UTF-8'}"
        try:
            text = data.decode(encoding or "cp1252")
        except UnicodeDecodeError:
            raise ValueError(f"{cause}. Name the file's encoding with --encoding.") from None
        notes = [f"{cause}, so it was read as Windows-1252. If names look wrong, pass --encoding."]
    if "\0" in text:
        raise ValueError(
            f"{path} is not text. mnig reads delimited text, .xlsx, .parquet, .npy and .fcs."
        )
    return text.replace("\ufeff", "").rstrip("\x1a"), notes


def _rows(text: str, delimiter: str, path: str = "") -> Iterator[Row]:
    """Each row with the line it begins on."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +(?=\r|$)", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A quote that is never closed swallows whole rows, or the rest of the file.
            if path and reader.line_num > line and _swallows(cells, delimiter):
                raise csv.Error("a quote is not closed")
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        if path:
            raise ValueError(f"{path}, line {line}: {error}. Check its quotes.") from None


def _swallows(cells: list[str], delimiter: str) -> bool:
    inner = [line.split(delimiter) for cell in cells for line in cell.splitlines()[1:]]
    return any(len(row) >= len(cells) and any(map(numbers.is_number, row)) for row in inner)


def _delimiter(text: str) -> str:
    """The delimiter that gives rows of one width, made mostly of numbers."""

    def merit(delimiter: str) -> tuple[bool, float]:
        rows = [cells for _, cells in islice(_rows(text[:500_000], delimiter), 400) if any(cells)]
        if not rows:
            return False, 0
        width, count = Counter(map(len, rows)).most_common(1)[0]
        filled = [cell for cells in rows for cell in cells if cell]
        share = sum(map(numbers.is_number, filled)) / len(filled)
        # A tab or semicolon that splits the rows evenly is no accident; a comma may be decimal.
        sure = delimiter in "\t;" and width > 1 and count > 0.7 * len(rows) and share > 0.02
        if delimiter == "," and len(rows[0]) == 1 and width <= 2 and _are_fractions(rows[1:]):
            return False, 0
        return sure, count / len(rows) * (share + 0.01) * min(width, 2) / (1 + (delimiter == " "))

    return max(DELIMITERS, key=merit)


def _are_fractions(rows: list[list[str]]) -> bool:
    """Whether rows under a one-field header are one column with decimal commas."""
    whole = [cells[0] for cells in rows]
    digits = all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(cells)) for cells in rows)
    return digits and whole != [str(k + 1) for k in range(len(rows))]


def read_text(
    path: str, data: bytes, encoding: str | None, delimiter: str | None, header_line: int | None
) -> Sheet:
    text, notes = _decode(path, data, encoding)
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text)  # as Excel reads it
    if declared:
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = delimiter or _delimiter(text)
    sheet = to_sheet(path, "line", list(_rows(text, delimiter, path)), header_line)
    sheet.notes += notes
    sheet.point_by_default = delimiter != ";"
    return sheet
