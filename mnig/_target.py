"""One candidate model: a family, a number of components and its prior, in a frame."""

from typing import NamedTuple

import numpy as np

from mnig._checks import Array
from mnig._frame import Frame, gram, invert_lower
from mnig._prior import Prior

STRUCTURES = ("full", "tied", "diag")


class Key(NamedTuple):
    n_components: int
    structure: str
    skew: bool

    @property
    def numbers(self) -> tuple[int, int, int]:
        """The key as integers, to name a random stream."""
        return self.n_components, STRUCTURES.index(self.structure), int(self.skew)


class Parts(NamedTuple):
    """A state's components (see _core/layout.pxd); each has the axes (..., component, ...)."""

    weights: Array
    delta: Array
    gamma: Array
    mu: Array
    b: Array
    root: Array

    @classmethod
    def of(cls, states: Array, d: int) -> "Parts":
        rows = states[..., : -d * d].reshape(*states.shape[:-1], -1, 3 + 2 * d + d * d)
        root = rows[..., 3 + 2 * d :].reshape(*rows.shape[:-1], d, d)
        mu, b = rows[..., 3 : 3 + d], rows[..., 3 + d : 3 + 2 * d]
        return cls(rows[..., 0], rows[..., 1], rows[..., 2], mu, b, root)

    def pack(self, scale: Array | float = 0.0) -> Array:
        """Return flat states, with `scale` as the shared Lambda."""
        lead, d = self.weights.shape, self.mu.shape[-1]
        rows = np.concatenate([part.reshape(*lead, -1) for part in self], axis=-1)
        tail = np.broadcast_to(scale, (*lead[:-1], d, d)).reshape(*lead[:-1], -1)
        return np.concatenate([rows.reshape(*lead[:-1], -1), tail], axis=-1)

    @property
    def typical_u(self) -> Array:
        """1/E[1/u]. Unlike E[u] = delta/gamma, it stays finite as the tails grow heavy."""
        return self.delta**2 / (1 + self.delta * self.gamma)

    @property
    def centre(self) -> Array:
        return self.mu + self.typical_u[..., None] * self.b

    @property
    def dispersion(self) -> Array:
        return gram(invert_lower(self.root))

    @property
    def size(self) -> Array:
        """|Delta|^(1/d)."""
        return np.exp(-2 * np.log(np.diagonal(self.root, axis1=-2, axis2=-1)).mean(axis=-1))


class Target:
    """What the compiled update reads, with the prior's defaults filled in."""

    def __init__(self, key: Key, frame: Frame, prior: Prior) -> None:
        self.key, self.frame, self.prior = key, frame, prior
        self.count, self.structure, self.skew = key
        self.d = d = len(frame.origin)
        self.kappa_b = prior.kappa_b or (10.0 if self.structure == "diag" else 0.5)
        self.df = d + 2.0 if prior.df is None else prior.df
        self.scale_df = d + 1.0 if prior.scale_df is None else prior.scale_df
        if self.structure == "diag":  # each variance keeps its marginal prior
            self.df -= d - 1
        if np.ndim(prior.scale):
            self.scale = frame.whitener @ np.array(prior.scale) @ frame.whitener.T
        else:
            # A scale that grows with df keeps E[u] near 1, where the prior of the tails is mildest.
            share = 0.05 if (self.structure, self.skew) == ("full", True) else 0.25 * self.df
            self.scale = np.eye(d) * (prior.scale or share / self.count ** (2 / d))
        if self.structure == "diag":
            self.scale = np.diag(np.diag(self.scale))
        self.scale_rate = self.scale_df * np.linalg.inv(self.scale)

    @property
    def state_size(self) -> int:
        return self.count * (3 + 2 * self.d + self.d**2) + self.d**2

    @property
    def n_parameters(self) -> int:
        """Weights, locations, skews, delta and gamma, and dispersions of unit determinant."""
        d = self.d
        shape = (d if self.structure == "diag" else d * (d + 1) // 2) - 1
        shapes = 1 if self.structure == "tied" else self.count
        return self.count * (3 + d + d * self.skew) - 1 + shapes * shape

    def seconds(self, n: int, gradient: bool = False) -> float:
        """A rough cost of one sweep or gradient. Effort is planned from this, never from a
        clock, so that a seed gives the same draws on a busy machine."""
        d, count = self.d, self.count
        density = 5.5 + 5 * (d % 2) + (0.1 if d <= 12 else 0.2) * d * d
        sums = 2.5 + 0.17 * d * d
        row = count * (density + sums) if gradient else count * (density + 1) + sums + 18
        return 1e-9 * (n * row + count * (600 + 50 * d * d + d**3))
