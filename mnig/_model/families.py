"""The families of dispersions. A new one is a class here, listed in FAMILIES."""

import numpy as np

from mnig._base.checks import Array
from mnig._core.shapes import Diagonal, Shape


class Family:
    """The paper's: each component has a dispersion of its own, of any shape."""

    shape = Shape  # the compiled update of one dispersion, and its coordinates
    keeps_axes = False  # whether the rows are only standardised, not whitened
    kappa_b = 0.5

    def groups(self, count: int) -> int:
        """The number of distinct dispersions."""
        return count

    def n_parameters(self, count: int, d: int) -> int:
        """Of the dispersions, at unit determinant."""
        return self.groups(count) * (self.shape(d).size - 1)

    def least_rows(self, d: int) -> int:
        """For each component of the default range."""
        return d + 1

    def is_free(self, j: int, k: int) -> bool:
        """Whether an entry of a dispersion is a parameter."""
        return j <= k

    def constrain(self, matrices: Array) -> Array:
        """The nearest matrices of the family's shape."""
        return matrices

    def df(self, given: float, d: int) -> float:
        """The degrees of freedom that the update takes for those of the prior."""
        return given

    def scale(self, df: float, skew: bool) -> float:
        """The default Lambda0 of one component. One that grows with df keeps E[u] near 1, where
        the prior of the tails is mildest; the paper's own model has a smaller one."""
        return 0.05 if skew and type(self) is Family else 0.25 * df

    def start(self, own: Array, pooled: Array) -> Array:
        """Dispersions to start from, given each cluster's covariance and the pooled one."""
        return self.constrain(own)


class Tied(Family):
    """One dispersion for all."""

    def groups(self, count: int) -> int:
        return 1

    def start(self, own: Array, pooled: Array) -> Array:
        return self.constrain(np.broadcast_to(pooled, own.shape))


class Diag(Family):
    """Dispersions that are diagonal in the data's axes."""

    shape, keeps_axes = Diagonal, True
    kappa_b = 10.0  # or a strong skew would stand in for the correlations

    def least_rows(self, d: int) -> int:
        return min(d + 1, 5)

    def is_free(self, j: int, k: int) -> bool:
        return j == k

    def constrain(self, matrices: Array) -> Array:
        return matrices * np.eye(matrices.shape[-1])

    def df(self, given: float, d: int) -> float:
        return given - (d - 1)  # each variance keeps its marginal prior


# A family's place here names its random streams, so new ones go last.
FAMILIES = {"full": Family(), "tied": Tied(), "diag": Diag()}
STRUCTURES = tuple(FAMILIES)
