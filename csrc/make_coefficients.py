"""Write coefficients.h: ``python csrc/make_coefficients.py > csrc/coefficients.h``.

Each approximation is fitted in 90-digit arithmetic. Its error is then measured on a
dense grid, with the coefficients rounded to doubles, and printed beside it.
"""

from collections.abc import Callable, Sequence

import mpmath as mp

mp.mp.dps = 90
BESSEL_SPLIT = mp.mpf("0.5")
BESSEL_DEGREE = 9
SERIES_TERMS = 8

Function = Callable[[mp.mpf], mp.mpf]


def evaluate(coefficients: Sequence[mp.mpf], x: mp.mpf) -> mp.mpf:
    """Evaluate ascending coefficients, rounded to doubles, in full precision."""
    return mp.fsum(mp.mpf(float(c)) * x**k for k, c in enumerate(coefficients))


def worst(approximation: Function, exact: Function, low: mp.mpf, high: mp.mpf) -> str:
    grid = [low + (high - low) * (mp.mpf(k) / 500) ** 2 for k in range(1, 501)]
    return mp.nstr(max(abs(approximation(x) / exact(x) - 1) for x in grid), 2)


def emit(comment: str, **tables: Sequence[mp.mpf]) -> None:
    print(f"\n/* {comment} */")
    for name, table in tables.items():
        print(f"static const double {name}[{len(table)}] = {{")
        for start in range(0, len(table), 3):
            print("    " + " ".join(f"{float(c).hex()}," for c in table[start : start + 3]))
        print("};")


def chebyshev(name: str, what: str, f: Function, low: mp.mpf, high: mp.mpf, terms: int) -> None:
    table = mp.chebyfit(f, [low, high], terms)[::-1]
    error = worst(lambda x: evaluate(table, x), f, low, high)
    emit(f"{what}.\n * Chebyshev interpolant; relative error {error}.", **{name: table})


def scaled_bessel(order: int, r: mp.mpf) -> mp.mpf:
    return mp.besselk(order, 1 / r) * mp.exp(1 / r) / mp.sqrt(r)


def bessel_rational() -> None:
    """Fit K0 and K1 over one denominator by reweighted linear least squares."""
    m, high = BESSEL_DEGREE, 1 / BESSEL_SPLIT
    nodes = [high * mp.sin(mp.pi * (k + 0.5) / 240) ** 4 for k in range(120)]
    points = [(order, r, scaled_bessel(order, r)) for order in (0, 1) for r in nodes]
    below = [mp.mpf(1)]
    for _ in range(5):
        matrix, target = mp.zeros(len(points), 3 * m + 2), mp.zeros(len(points), 1)
        for i, (order, r, value) in enumerate(points):
            weight = 1 / mp.polyval(below[::-1], r)
            target[i] = weight
            for k in range(m + 1):
                matrix[i, order * (m + 1) + k] = weight * r**k / value
            for k in range(1, m + 1):
                matrix[i, 2 * m + 1 + k] = -weight * r**k
        solution = list(mp.lu_solve(matrix.T * matrix, matrix.T * target))
        below = [mp.mpf(1), *solution[2 * m + 2 :]]
    above = solution[: m + 1], solution[m + 1 : 2 * m + 2]

    def error(order: int) -> str:
        return worst(
            lambda r: evaluate(above[order], r) / evaluate(below, r),
            lambda r: scaled_bessel(order, r),
            mp.mpf(0),
            high,
        )

    emit(
        "K_n(x) exp(x) sqrt(x) = Kn_ABOVE(1/x) / K_BELOW(1/x) for x >= BESSEL_SPLIT.\n"
        f" * Least-squares rational fit; relative errors {error(0)} and {error(1)}.",
        K0_ABOVE=above[0],
        K1_ABOVE=above[1],
        K_BELOW=below,
    )


def bessel_series() -> None:
    terms, f = range(SERIES_TERMS), mp.factorial
    dropped = (BESSEL_SPLIT**2 / 4) ** SERIES_TERMS / f(SERIES_TERMS) ** 2
    emit(
        "With t = x^2/4 and L = log(x/2), for x < BESSEL_SPLIT (DLMF 10.31.1, 10.31.2):\n"
        " * K_0 = K0_SERIES(t) - L I0_SERIES(t), x K_1 = 1 + t (2 L I1_SERIES(t) - K1_SERIES(t)).\n"
        f" * The first dropped term is of order {mp.nstr(dropped, 2)}.",
        I0_SERIES=[1 / f(k) ** 2 for k in terms],
        K0_SERIES=[mp.digamma(k + 1) / f(k) ** 2 for k in terms],
        I1_SERIES=[1 / (f(k) * f(k + 1)) for k in terms],
        K1_SERIES=[(mp.digamma(k + 1) + mp.digamma(k + 2)) / (f(k) * f(k + 1)) for k in terms],
    )


if __name__ == "__main__":
    print("/* Written by make_coefficients.py. Powers ascend. */")
    print(f"#define BESSEL_SPLIT {BESSEL_SPLIT}")
    half = mp.log(2) / 2
    chebyshev("EXP_POLY", "exp(r) for |r| <= log(2)/2", mp.exp, -half, half, 12)
    chebyshev("EXP2_POLY", "2^r for |r| <= 1/2", lambda r: 2**r, -mp.mpf(0.5), mp.mpf(0.5), 10)
    chebyshev(
        "LOG_POLY",
        "2 atanh(s)/s in powers of s^2, for |s| <= 3 - 2 sqrt(2)",
        lambda t: 2 * mp.atanh(mp.sqrt(t)) / mp.sqrt(t),
        mp.mpf(0),
        (3 - 2 * mp.sqrt(2)) ** 2,
        8,
    )
    bessel_rational()
    bessel_series()
