from typing import Any

import numpy as np

from mnig._checks import Array
from mnig._frame import Frame

DTYPES: tuple[np.dtype[Any], ...]

class Rows:
    n: int
    d: int
    def __init__(self, array: Array, frame: Frame, cache: bool = False) -> None: ...
