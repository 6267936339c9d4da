"""How far a sweep is from the machine's arithmetic bound, on one thread.

python benchmarks/bound.py D G

Under `perf record`, it also shows where the time goes.
"""

import sys

import numpy as np

from common import BareChain, one_thread, separated, timed
from mnig._sampling.engine import Engine

ROWS, SIZE = 100_000, 400


def multiplications(d: int, count: int) -> float:
    """Multiplications and multiply-adds a row, counted from the kernels' quick route.

    Square roots, divisions, plain additions, random numbers and memory are all left out.
    """
    product = d * (d + 1) / 2 + (d - 1) + d + 2
    bessel = 2 * (d // 2) + (33 if d % 2 else 1) + 1
    exp, proposals = 11, 1.2
    latent = 10 + proposals * (26 + np.log2(d))
    sums = d * (d + 1) / 2 + 3 * d
    return count * (product + bessel + exp) + latent + sums


if __name__ == "__main__":
    d, count = map(int, sys.argv[1:])
    one_thread()
    chain, matrix = (
        BareChain(*separated(d, count).rvs(ROWS, rng=0), Engine(1)),
        np.ones((SIZE, SIZE)),
    )
    rounds = [
        (timed(chain.sweep, 5)[0], timed(np.dot, matrix, matrix.copy())[0]) for _ in range(150)
    ]
    sweep, product = 1e9 * np.min(rounds, axis=0) / [5 * ROWS, SIZE**3]
    bound = multiplications(d, count) * product
    print(
        f"d = {d}, G = {count}: {sweep:.0f} ns a row. {multiplications(d, count):.0f} "
        f"multiply-adds at BLAS's {product:.3f} ns each take {bound:.0f} ns, so the sweep takes "
        f"{sweep / bound:.1f} times the bound."
    )
