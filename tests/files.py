"""Reading a file's content with `mnig.read`."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mnig
from helpers import two_groups

XY = pd.DataFrame((two_groups()[np.r_[:30, 300:330]] + 10).round(2), columns=["x", "y"])
GROUP = np.repeat(["a", "b"], 30)


def read(content, **options):
    """Of the file `data` in the current folder, which is written unless `content` is None."""
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False, lineterminator="\n")
    if content is not None:
        Path("data").write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mnig.DataWarning)
        return mnig.read("data", **options)


def notes(frame):
    return "\n".join(frame.attrs["notes"])


def assert_xy(frame):
    assert list(frame) == ["x", "y"]
    np.testing.assert_array_equal(frame, XY)
