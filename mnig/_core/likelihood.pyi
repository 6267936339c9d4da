from mnig._base.checks import Array
from mnig._core.rows import Rows

def average(rows: Rows, draws: Array, count: int, densities: bool) -> tuple[Array, ...]: ...
