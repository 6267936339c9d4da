"""The plots."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mnig
from helpers import short_fit


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_contour(faithful, faithful_fit, ax):
    assert mnig.plot.contour(faithful_fit, faithful, ["waiting", 0], ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("waiting", "eruptions")
    shown = ax.collections[1].get_offsets()
    np.testing.assert_array_equal(shown, faithful[faithful_fit.labels == 1].to_numpy()[:, ::-1])
    assert mnig.plot.contour(faithful_fit, faithful, "waiting").get_ylabel() == "density"
    with pytest.raises(ValueError, match="'eruptions', 'waiting'"):
        mnig.plot.contour(faithful_fit, faithful, ["x", "y"])


def test_a_million_rows_are_thinned(faithful_fit, ax):
    mnig.plot.contour(faithful_fit, faithful_fit.model.rvs(10**6, rng=0)[0], ax=ax)
    assert sum(len(points.get_offsets()) for points in ax.collections[:2]) == 20_000


def test_intervals_and_selection(faithful_fit, ax):
    mnig.plot.intervals(faithful_fit, "gamma", level=0.9, ax=ax)
    row = faithful_fit.summary(0.9).loc["gamma[0]"]
    assert list(ax.lines[0].get_xdata()) == [row["lower"], row["upper"]]
    line = mnig.plot.selection(faithful_fit, "waic").lines[0]
    np.testing.assert_array_equal(line.get_ydata(), faithful_fit.selection["waic"])


def test_pairs_and_trace(ax):
    X = mnig.datasets.simulation2(rng=0).X
    fit = short_fit(X, 3)
    assert len(mnig.plot.pairs(fit, X).axes) == 10
    figure = mnig.plot.trace(fit, ["loglik", "mu"])
    np.testing.assert_array_equal(figure.axes[2].lines[0].get_ydata(), fit.draws["loglik"][2])
