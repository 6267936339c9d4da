"""The scales on which cytometry is clustered, and which channels take them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mnig._base.checks import Array
from mnig._io.tables.options import listed
from mnig._io.tables.sheet import Sheet
from mnig._io.tables.spillover import flowutils

# None for linear, ["arcsinh", cofactor] or ["logicle", T, M, W, A]: lists, as in a saved result.
Scale = Sequence[Any] | None

FLOW, MASS, TRANSFORMED = "raw flow cytometry", "raw mass cytometry", "already transformed"
COFACTORS = {FLOW: 150.0, MASS: 5.0}  # the customary ones (Nowicka et al. 2017)
RAW = 20  # no logarithm of a signal is larger
DECADES, NARROWEST = 4.5, 0.5  # the logicle's usual M and W
ROWS = 200_000  # that set W
_LINEAR = re.compile(
    r"(fsc?|[a-z]?ssc|ss|bsc)(?![a-z]).*|.*(scatter|width|length).*|.*[-_ ]w"
    r"|(time|event|center|offset|residual)(?![a-z]).*",
    re.I,
)
_METAL = re.compile(r".*[A-Z][a-z]?\d{2,3}\)?D[id]")


def is_signal(sheet: Sheet, j: int) -> bool:
    """Fluorescence or metal, as against scatter, pulse widths and clocks."""
    names = sheet.aliases.get(j, (sheet.names[j],))
    return j not in sheet.left_out and not any(map(_LINEAR.fullmatch, names))


def kind_of(sheet: Sheet) -> str | None:
    """None unless it is an FCS file with signals."""
    signals = [j for j in range(len(sheet.columns)) if is_signal(sheet, j)]
    if sheet.keywords is None or not signals:
        return None
    if not any(np.fmax.reduce(sheet.values(j)) > RAW for j in signals):
        return TRANSFORMED
    return MASS if any(map(_METAL.fullmatch, sheet.header or ())) else FLOW


def logicle_for(values: Array) -> Scale:
    """Linear as far as the 5th percentile of the negative values (Parks et al. 2006)."""
    top, some = float(np.fmax.reduce(np.abs(values))), values[:: 1 + len(values) // ROWS]
    if not top > 0:
        return None
    width = NARROWEST
    if (below := -some[some < 0]).size:
        width = (DECADES - np.log10(top / np.quantile(below, 0.95))) / 2
    width = round(float(np.clip(width, NARROWEST, DECADES / 2)), 2)
    return ["logicle", float(f"{top:.3g}"), DECADES, width, 0]


def on_scale(values: Array, scale: Scale, back: bool = False) -> Array:
    if scale is None:
        return values
    if scale[0] == "arcsinh":
        return scale[1] * np.sinh(values) if back else np.arcsinh(values / scale[1])
    transforms, seen, found = flowutils("transforms"), ~np.isnan(values), values.astype(float)
    function = transforms.logicle_inverse if back else transforms.logicle
    found[seen] = function(found[seen], None, *scale[1:])
    return found


def described(names: Sequence[str], scales: Sequence[Scale]) -> list[str]:
    if not any(scales):
        return []
    if scales[0] and scales[0][0] == "arcsinh" and all(own == scales[0] for own in scales):
        return [f"Values are arcsinh(x / {scales[0][1]:g})."]
    groups: dict[str, list[str]] = {}
    for name, scale in zip(names, scales, strict=True):
        if scale and scale[0] == "logicle":
            title = f"Logicle with M = {scale[2]:g}, A = {scale[4]:g} and (T, W)"
            name = f"{name} ({scale[1]:g}, {scale[3]:g})"
        else:
            title = f"arcsinh(x / {scale[1]:g})" if scale else "Linear"
        groups.setdefault(title, []).append(name)
    return [f"{title}: {listed(own, 100)}" for title, own in groups.items()]
