"""From the flags, and any saved result, to the columns of a file that are used."""

from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

from mnig._base.checks import Array
from mnig._io.tables.opening import open_sheet
from mnig._io.tables.options import Options, listed
from mnig._io.tables.selection import Selection, columns_of, names_in, select
from mnig._io.tables.sheet import Sheet, folded


@dataclass
class Chosen(Selection):
    truth: tuple[Array, Array] | None  # labels for the rows of X, and where they are present
    init: Any

    def describe(self) -> tuple[list[str], dict[str, Any]]:
        gaps = int(sum(column.isna().sum() for _, column in self.X.items()))
        lines = [
            f"Columns used: {', '.join(self.sheet.names[j] for j in self.used)}",
            *self.notes(),
        ]
        lines += [f"Missing cells, which are modelled: {gaps:,}"] * bool(gaps)
        data = {"missing": gaps, "rows": len(self.X), "dropped": self.sheet.n - len(self.X)}
        return ["\n".join(lines)], data | {
            "left_out": self.reasons,
            "input_notes": self.sheet.notes,
        }

    def metadata(self) -> dict[str, Any]:
        """What a saved result needs, beside its columns' names, to find them in another file."""
        header = self.sheet.header
        channels = [header[j] for j in self.used] if header and self.sheet.keywords else None
        return {"header": header is not None, "channels": channels}


def _saved_column(sheet: Sheet, name: str, channel: str | None) -> str:
    """What the file calls a saved result's column."""
    found = sheet.matches(name)
    if found and sheet.keywords and not sheet.matches(name, aliases=False):
        marker = sheet.names[found[0]]
        sheet.notes.append(f"{name} was matched by channel; check that it holds {marker} in both.")
    if found:
        return name
    if channel and sheet.matches(channel, aliases=False):  # which then has no marker
        sheet.notes.append(f"No column is marked {name}, so its channel, {channel}, was used.")
        return channel
    raise ValueError(
        f"{sheet.path} has no column {name!r}, which the fit needs. It has "
        f"{listed(sheet.names)}. Name others, in order, with --columns."
    )


def _matching(sheet: Sheet, options: Options, reserved: dict[int, str], fit: Any) -> Any:
    """The columns for a saved result, in its order, and why the others are left out."""
    names = list(fit.columns or ())
    by_name = sheet.header is not None and fit.metadata.get("header", True)
    if options.columns is None and names and (by_name or all(map(sheet.matches, names))):
        channels = fit.metadata.get("channels") or [None] * len(names)
        wanted = [_saved_column(sheet, *pair) for pair in zip(names, channels, strict=False)]
        options = replace(options, columns=wanted)
    used, left_out = columns_of(sheet, options, reserved)
    if len(used) != fit._study.d:
        raise ValueError(
            f"The fit has {fit._study.d} columns, but {len(used)} of {sheet.path} would be used: "
            f"{listed([sheet.names[j] for j in used])}. Choose them with --columns."
        )
    # The fit's own columns may be given in any order, but markers outrank the channels behind them.
    typed = set(map(folded, names_in(sheet, options.columns or ())))
    own = [sheet.matches(name, aliases=folded(name) in typed) for name in names]
    if sorted(own) == sorted([j] for j in used):
        used = [found[0] for found in own]
    return used, left_out


def choose(args: Namespace, fit: Any, cofactor: float | None) -> Chosen:
    """Read FILE, for a new result or to match a saved one."""
    reading = {k: getattr(args, k) for k in ("delimiter", "decimal", "encoding", "header_line")}
    columns, excluded = None if args.columns is None else [args.columns], args.exclude or []
    roughly = [name for text in excluded for name in text.split(",")]  # the names are not known yet
    options = Options(columns, roughly, sheet=args.sheet, **reading)
    # A saved result takes only its own columns, however many the file has.
    sheet = open_sheet(args.file, replace(options, columns=[]) if fit and fit.columns else options)
    options = replace(options, exclude=[n for text in excluded for n in names_in(sheet, [text])])

    truth = None if args.truth is None else sheet.find(args.truth.strip())
    init = getattr(args, "init", "search")
    start = None if init in ("search", "kmeans") else sheet.find(init)
    reserved = {j: why for j, why in ((truth, "truth"), (start, "start")) if j is not None}
    found = (
        _matching(sheet, options, reserved, fit) if fit else columns_of(sheet, options, reserved)
    )
    missing = args.missing or ("keep" if fit and fit._study.missing else "raise")
    chosen = select(sheet, found[0], found[1], missing, cofactor, fit is None and columns is None)
    if fit and fit.columns:
        chosen.X.columns = list(fit.columns)

    known = None
    if truth is not None:
        labels, present = sheet.categories(truth)
        known = labels[chosen.complete], present[chosen.complete]
        if not known[1].any():
            raise ValueError(f"The --truth column {args.truth!r} is empty.")
    if start is not None:
        init = sheet.categories(start)[0][chosen.complete]
    return Chosen(**vars(chosen), truth=known, init=init)
