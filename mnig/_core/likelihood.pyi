from mnig._checks import Array
from mnig._core.rows import Rows

def average(rows: Rows, states: Array, count: int) -> tuple[Array, Array, Array, Array]: ...
