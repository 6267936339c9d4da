from typing import Any

import numpy as np

DTYPES: tuple[np.dtype[Any], ...]

class Rows:
    n: int
    d: int
    incomplete: bool
    def __init__(self, block: Any, frame: Any, cache: bool = False) -> None: ...
