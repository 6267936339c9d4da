from numpy.random import BitGenerator

from mnig._base.checks import Array

def fill(
    bit_generator: BitGenerator, lam: Array, chi: Array, psi: Array, out: Array, continued: bool
) -> None: ...
def fill_chain(
    bit_generator: BitGenerator, lam: float, chi: float, psi: float, x: float, out: Array
) -> None: ...
