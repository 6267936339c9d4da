"""Handing draws to ArviZ."""

from typing import Any

import numpy as np

from mnig._extras import require
from mnig._result import Fit


def to_arviz(fit: Fit) -> Any:
    arviz = require("arviz", "arviz")
    posterior = {name: np.array(values) for name, values in fit.draws.items()}
    groups = {"posterior": posterior, "sample_stats": {"loglik": posterior.pop("loglik")}}
    columns = list(fit.columns or range(fit.model.mu.shape[1]))
    coords = {"component": list(range(fit.n_components)), "column": columns, "column2": columns}
    dims = {name: list(coords)[: values.ndim - 2] for name, values in posterior.items()}
    # Each version takes the other's form without complaint, and loses the draws.
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)
