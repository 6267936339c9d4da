"""--plot: the figure, in fonts that have the columns' characters."""

import warnings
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


def draw(path: str, result: Any, X: Any, labels: Array) -> list[str]:
    """Write the figure, and return a note if any name cannot be drawn."""
    matplotlib = require("matplotlib", "plot")
    families, lost = _fonts_for("".join(map(str, X.columns)))
    fonts = {"font.family": [*matplotlib.rcParams["font.family"], *families]}
    with matplotlib.rc_context(fonts), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
        if X.shape[1] <= 2:
            mnig.plot.contour(result, X, labels=labels, ax=figure.subplots())
        else:
            figure.set_size_inches(2 + 1.8 * min(X.shape[1], 8), 1.2 + 1.8 * min(X.shape[1], 8))
            mnig.plot.pairs(result, X, labels=labels, fig=figure)
        with replacing(path) as picture:
            figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=150)
    note = (
        f"No installed font has {''.join(sorted(lost))[:12]}, so the plot shows boxes there. "
        "Install one, such as Noto."
    )
    return [note] * bool(lost)
