from numpy.random import BitGenerator

from mnig._base.checks import Array

def mgig_roots(
    bit_generator: BitGenerator, df: float, v: Array, factor: Array, size: int
) -> Array: ...
