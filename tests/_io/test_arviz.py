"""Handing draws to ArviZ."""

import numpy as np

import mnig


def test_to_arviz(faithful_fit):
    import arviz

    data = faithful_fit.to_arviz()
    assert data.posterior["dispersion"].dims == ("chain", "draw", "component", "column", "column2")
    waiting = data.posterior["mu"].sel(component=1, column="waiting")
    np.testing.assert_array_equal(waiting, faithful_fit.draws["mu"][..., 1, 1])
    np.testing.assert_array_equal(data.sample_stats["loglik"], faithful_fit.draws["loglik"])
    expected = mnig.diagnostics.ess(faithful_fit.draws["gamma"])
    np.testing.assert_allclose(arviz.ess(data, var_names=["gamma"])["gamma"], expected)
