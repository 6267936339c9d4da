"""The prior's settings."""

import numpy as np
import pytest

import mnig
from helpers import two_groups

pytestmark = pytest.mark.filterwarnings("ignore::mnig.ConvergenceWarning")
B = two_groups()


@pytest.mark.parametrize(
    "fields",
    [
        {"scale": np.eye(3)},
        {"scale": [1, 2]},
        {"scale": [[1, 2], [2, 1]]},
        {"scale": -1},
        {"kappa_mu": np.nan},
        {"kappa_b": [1, 2]},
        {"concentration": 0},
        {"df": 1},
        {"scale_df": 0.5},
        {"a0": 0.5},
        {"a3": "x"},
        {"rounding": [1, 1, 1]},
        {"rounding": -1},
    ],
)
def test_a_bad_prior_names_the_field(fields):
    with pytest.raises(ValueError, match=f"Prior.{next(iter(fields))} "):
        mnig.fit(B, prior=mnig.Prior(**fields))
