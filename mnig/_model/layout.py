"""States, which are flat arrays for the core, by the names of their parts."""

from typing import Any, NamedTuple

import numpy as np

from mnig._base.checks import Array
from mnig._core.layout import records, size_of
from mnig._core.matrices import gram, invert_lower


class Parts(NamedTuple):
    """The fields of _core/layout.pyx. All but `scale` have the axes (..., component, ...)."""

    weights: Array
    delta: Array
    gamma: Array
    mu: Array
    b: Array
    root: Array
    scale: Any = 0.0

    @classmethod
    def of(cls, states: Array, d: int) -> "Parts":
        """Views of the states."""
        own, scale = (records(states, d)[name] for name in ("components", "scale"))
        return cls(**{name: own[name] for name in cls._fields[:-1]}, scale=scale)

    def pack(self) -> Array:
        """Return flat states."""
        *lead, count, d = self.mu.shape
        states = np.empty((*lead, size_of(d, count)))
        for place, values in zip(Parts.of(states, d), self, strict=True):
            place[...] = values
        return states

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
