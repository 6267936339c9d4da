"""Handing draws to ArviZ."""

from typing import Any

import numpy as np

from mnig._base.checks import Names, require
from mnig._posterior.draws import Posterior


def to_arviz(draws: Posterior, names: Names) -> Any:
    arviz = require("arviz", "arviz")
    posterior = {name: np.array(values) for name, values in draws.draws.items()}
    groups = {"posterior": posterior, "sample_stats": {"loglik": posterior.pop("loglik")}}
    columns = list(names or range(draws.target.d))
    coords = {"component": list(range(draws.target.count)), "column": columns, "column2": columns}
    dims = {name: list(coords)[: values.ndim - 2] for name, values in posterior.items()}
    # Each version takes the other's form without complaint, and loses the draws.
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)
