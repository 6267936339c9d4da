"""Draw the README's picture: ``python docs/make_figure.py``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.mixture import GaussianMixture

import mnig
from mnig.plot import _MASSES, _style

X = mnig.datasets.simulation1(rng=0).X
figure, (left, right) = plt.subplots(
    1, 2, figsize=(9, 3.6), sharex=True, sharey=True, layout="constrained"
)

fit = mnig.fit(X, range(1, 10), rng=0)
mnig.plot.contour(fit, X, ax=left).get_legend().remove()
left.set(title=f"mnig: BIC finds {fit.n_components} clusters", xlabel="", ylabel="")

models = [GaussianMixture(g, n_init=3, random_state=0).fit(X) for g in range(1, 10)]
gaussian = min(models, key=lambda model: model.bic(X))
for k in range(gaussian.n_components):
    right.scatter(*X[gaussian.predict(X) == k].T, s=11, alpha=0.7, linewidths=0, **_style(k))
x, y = np.meshgrid(np.linspace(*left.get_xlim(), 200), np.linspace(*left.get_ylim(), 200))
levels = np.quantile(
    gaussian.score_samples(gaussian.sample(20_000)[0]), 1 - np.array(_MASSES[::-1])
)
density = gaussian.score_samples(np.c_[x.ravel(), y.ravel()]).reshape(x.shape)
right.contour(x, y, density, levels, colors="0.25", linewidths=0.7, linestyles="solid")
right.set_title(f"Gaussian mixture: BIC finds {gaussian.n_components}")
figure.savefig(Path(__file__).with_name("skewed.png"), dpi=110)
