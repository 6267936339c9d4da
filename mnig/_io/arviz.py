"""Handing draws to ArviZ."""

from typing import Any

import numpy as np

from mnig._base.checks import Array, Names, require, require_memory
from mnig._data.table import Table
from mnig._model.predict import Predictor
from mnig._posterior.draws import Posterior


def _pointwise(draws: Posterior, table: Table) -> Array:
    """Each row's log-likelihood, (chain, draw, row)."""
    require_memory(
        8 * draws.logliks.size * table.n,
        f"The log-likelihood of {table.n:,} rows under {draws.logliks.size:,} draws",
        "Use the WAIC in fit.selection, which needs no such array.",
    )
    rows, target = table.take(np.arange(table.n)), draws.target
    out = np.empty((*draws.logliks.shape, table.n))
    for at in np.ndindex(draws.logliks.shape):
        out[at] = Predictor(target.frame, draws.states[at][None], target.count).log_density(rows)
    return out


def to_arviz(draws: Posterior, names: Names, table: Table | None) -> Any:
    arviz = require("arviz", "arviz")
    posterior = {name: np.array(values) for name, values in draws.draws.items()}
    groups = {"posterior": posterior, "sample_stats": {"loglik": posterior.pop("loglik")}}
    columns = list(names or range(draws.target.d))
    coords = {"component": list(range(draws.target.count)), "column": columns, "column2": columns}
    dims = {name: list(coords)[: values.ndim - 2] for name, values in posterior.items()}
    if table is not None:
        groups["log_likelihood"], dims["X"] = {"X": _pointwise(draws, table)}, ["row"]
    # Each version takes the other's form without complaint, and loses the draws.
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)
