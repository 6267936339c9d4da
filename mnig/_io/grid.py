"""Finding the table in a grid of cells: its title lines, its header and its rows."""

from collections import Counter
from itertools import zip_longest

import numpy as np

from mnig._io import numbers
from mnig._io.sheet import Sheet

Row = tuple[int, list[str]]  # a line number and its stripped cells

HEAD_ROWS = 100  # the header must lie among this many rows


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _uncommented(cells: list[str], width: int) -> list[str] | None:
    """The cells of a comment without its mark. A lone # can also head a column of row numbers."""
    if cells[0].startswith("# "):
        return [cells[0][2:].strip(), *cells[1:]]
    return cells[1:] if cells[0] == "#" and (len(cells) != width or _filled(cells) == 1) else None


class _Body:
    """What the rows of data look like, judged from the last of the first few hundred."""

    def __init__(self, rows: list[Row]) -> None:
        seen = [cells for _, cells in rows[: 4 * HEAD_ROWS]]
        seen = seen[len(seen) // 2 :]
        self.width = Counter(map(len, seen)).most_common(1)[0][0]
        self.columns = list(zip_longest(*seen, fillvalue=""))[: self.width]
        self.used = [j for j, cells in enumerate(self.columns) if any(cells)]
        self.numeric = [j for j in self.used if numbers.mostly_numbers(self.columns[j])]
        self.named_rows = len(set(self.columns[0])) == len(seen)

    def aligned(self, cells: list[str]) -> list[str]:
        """R leaves out the header's field for the row names."""
        shifted = len(cells) == self.width - 1 and self.named_rows and self.width - 1 in self.used
        fraction = any("." in cell or "," in cell for cell in self.columns[0]) and 0 in self.numeric
        return ["", *cells] if shifted and not fraction else cells

    def in_numeric(self, cells: list[str]) -> list[str]:
        return [cells[j] for j in self.numeric if j < len(cells) and cells[j]]

    def is_data(self, cells: list[str]) -> bool:
        found = [cell for cell in self.in_numeric(cells) if not numbers.is_missing(cell)]
        return 2 * len(found) > len(self.numeric) and all(map(numbers.is_number, found))

    def is_wide(self, cells: list[str]) -> bool:
        cells = self.aligned(cells)
        named = [j for j in self.used if j < len(cells) and cells[j]]
        return 2 * len(named) > len(self.used) or named == self.used[1:] != []

    def is_header(self, cells: list[str]) -> bool:
        found = self.in_numeric(self.aligned(cells))
        words = [cell for cell in found if not numbers.is_number(cell)]
        return (
            self.is_wide(cells)
            and 2 * len(words) > len(found)
            and not all(map(numbers.is_missing, words))
        )


def _locate(path: str, unit: str, rows: list[Row], body: _Body) -> tuple[int | None, int]:
    """Return the positions of the header, if there is one, and of the first row of data."""
    head = [cells for _, cells in rows[:HEAD_ROWS]]
    if not body.numeric:
        return 0, 1
    first = next((k for k, cells in enumerate(head) if body.is_data(cells)), len(head))
    headers = [k for k in range(first) if body.is_header(head[k])]
    if len(headers) > 1:  # a title can be as wide as the table, but stands apart or has gaps
        last = headers[-1]
        headers = [
            k
            for k in headers
            if rows[last][0] - rows[k][0] == last - k
            and _filled(head[k]) >= _filled(head[last])
            and len(head[k]) <= body.width
        ]
    advice = "Give the header's line with --header-line N, or 0 if there is none."
    if len(headers) > 1:
        a, b = (rows[k][0] for k in headers[-2:])
        raise ValueError(
            f"{path}: {unit}s {a} and {b} both hold words where numbers follow. Remove the one "
            f"that is not the header. Or: {advice}"
        )
    if headers:
        return headers[0], headers[0] + 1

    start = next(
        (k for k in range(first) if body.is_wide(head[k]) or _has_number(head[k], body)), first
    )
    line, cells = rows[min(start, len(rows) - 1)]
    named = [cell for cell in cells if cell]
    if len(named) > 1 and named == [str(j) for j in range(len(named))]:  # pandas' default names
        return start, start + 1
    words = [
        c for c in body.in_numeric(cells) if not numbers.is_number(c) and not numbers.is_missing(c)
    ]
    if words or _counts_up(body.in_numeric(cells), body):
        raise ValueError(
            f"{path}, {unit} {line} could be a header or data: {', '.join(cells)[:80]}. {advice}"
        )
    return None, start


def _has_number(cells: list[str], body: _Body) -> bool:
    return any(map(numbers.is_number, body.in_numeric(cells)))


def _counts_up(cells: list[str], body: _Body) -> bool:
    """Whether cells are rising whole numbers, such as years, above columns of fractions."""
    below = [body.columns[j] for j in body.numeric]
    fractions = all(np.mean([not c.lstrip("-").isdecimal() for c in b]) > 0.95 for b in below)
    whole = len(cells) > 1 and all(cell.isdecimal() for cell in cells)
    return whole and fractions and bool((np.diff(list(map(int, cells))) > 0).all())


def to_sheet(path: str, unit: str, rows: list[Row], header_line: int | None) -> Sheet:
    rows = [row for row in rows if any(row[1])]
    if not rows:
        raise ValueError(f"{path} is empty.")
    body = _Body(rows)
    comments = {line: text for line, c in rows if (text := _uncommented(c, body.width)) is not None}
    rows = [row for row in rows if row[0] not in comments]
    if not rows:
        raise ValueError(f"{path} holds only comments.")
    # NumPy's savetxt writes its header as a comment, just above the data.
    named = rows[0][0] - 1 if header_line is None and body.is_data(rows[0][1]) else header_line
    if named in comments and _filled(comments[named]) == len(body.used):
        rows = sorted([(named, comments.pop(named)), *rows])
    if header_line is None:
        at, start = _locate(path, unit, rows, body)
    elif header_line == 0:
        at, start = None, 0
    else:
        at = next((k for k, (line, _) in enumerate(rows) if line == header_line), None)
        if at is None:
            raise ValueError(f"{path}, {unit} {header_line} is empty, so it cannot be the header.")
        start = at + 1

    header = None if at is None else body.aligned(rows[at][1])
    width = max(body.width, len(header or ()))
    for line, cells in rows[start:]:
        if len(cells) > width and any(cells[width:]):
            raise ValueError(
                f"{path}, {unit} {line} has {len(cells)} fields, but the table has {width}. "
                "Look for a stray separator or an unquoted decimal comma."
            )
    if header is not None and max(body.used) >= len(header):
        raise ValueError(
            f"{path}: the header, {unit} {rows[start - 1][0]}, has {len(header)} fields, but the "
            f"rows have {body.width}. If commas are decimal marks here, pass --delimiter ';'."
        )
    data = [cells for _, cells in rows[start:]]
    columns = list(zip_longest(*data, fillvalue=""))[:width]
    columns += [("",) * len(data)] * (width - len(columns))
    names = [*(header or ()), *[""] * width][:width]
    kept = [j for j in range(width) if names[j] or any(columns[j])]

    above = [line for line, _ in rows[: start if at is None else at]]
    notes = ["No header was found, so the columns are V1, V2 and so on."] * (header is None)
    if above or comments:
        listed = ", ".join(map(str, sorted([*above, *comments])[:10]))
        notes.append(f"Skipped as a title or comment: {unit} {listed}.")
    lines = [line for line, _ in rows[start:]]
    header = header and [" ".join(names[j].split()) for j in kept]
    return Sheet(path, header, [columns[j] for j in kept], lines, unit, notes)
