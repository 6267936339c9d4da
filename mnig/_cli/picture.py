"""--plot: the figure, in fonts that have the columns' characters."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mnig
from mnig._base.checks import Array, require
from mnig._io.files import replacing


def _fonts_for(text: str) -> tuple[list[str], set[str]]:
    """Font families to fall back on, and the characters that none has."""
    fonts = require("matplotlib.font_manager", "plot")

    def lacking(path: str, characters: set[str]) -> set[str]:
        try:
            return {c for c in characters if not fonts.get_font(path).get_char_index(ord(c))}
        except (OSError, RuntimeError):
            return characters

    families: list[str] = []
    wanted = lacking(fonts.findfont(fonts.FontProperties()), set(text) - set("\t\r\n"))
    for font in fonts.fontManager.ttflist:
        if wanted and "Last Resort" not in font.name and font.style == "normal":
            rest = lacking(font.fname, wanted)
            families, wanted = families + [font.name] * (rest != wanted), rest
    return families, wanted


@contextmanager
def drawing(names: Iterable[Any]) -> Iterator[list[str]]:
    """Draw within this. It yields a note if any of the names cannot be shown."""
    matplotlib = require("matplotlib", "plot")
    families, lost = _fonts_for("".join(map(str, names)))
    fonts = {"font.family": [*matplotlib.rcParams["font.family"], *families]}
    note = (
        f"No installed font has {''.join(sorted(lost))[:12]}, so the plot shows boxes there. "
        "Install one, such as Noto."
    )
    with matplotlib.rc_context(fonts), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield [note] * bool(lost)


def blank(*size: float) -> Any:
    return require("matplotlib.figure", "plot").Figure(size or None, layout="constrained")


def scatter(result: Any, X: Any, labels: Array, columns: list[int] | None = None) -> Any:
    count = len(columns) if columns else min(X.shape[1], 8)
    if count <= 2:
        return mnig.plot.contour(result, X, columns, labels=labels, ax=blank().subplots()).figure
    figure = blank(2 + 1.8 * count, 1.2 + 1.8 * count)
    return mnig.plot.pairs(result, X, columns, labels=labels, fig=figure)


def draw(path: str, result: Any, X: Any, labels: Array) -> list[str]:
    """Write the figure, and return any note."""
    with drawing([*X.columns, *result.names]) as notes:
        figure = scatter(result, X, labels)
        with replacing(path) as picture:
            figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=150)
    return notes
