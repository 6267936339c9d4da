"""Missing cells: the paper's simulations with cells hidden at random, and real tables with gaps.

python benchmarks/missing.py [--sets 100] [--tables FOLDER]

A table is a CSV file with a column `label`.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

import mnig
from common import one_thread, print_table
from paper_study import SIMULATIONS, against_truth

SEEDS = 2
METHODS = {
    "cluster": mnig.cluster,
    "fit": partial(mnig.fit, n_components=range(1, 5), max_draws=200),
}


def simulated(name: str, share: float, seed: int) -> list[float]:
    warnings.simplefilter("ignore")
    data = getattr(mnig.datasets, name)(rng=seed)
    hidden = np.random.default_rng([1, seed]).random(data.X.shape) < share
    X, counts = np.where(hidden, np.nan, data.X), range(1, data.model.n_components + 3)
    fit = mnig.fit(X, counts, missing="model", n_jobs=1, rng=seed)
    filled = [fit.impute(X), IterativeImputer().fit_transform(X), KNNImputer().fit_transform(X)]
    errors = [np.sqrt(np.mean((Y - data.X)[hidden] ** 2)) for Y in filled]
    low, high = np.quantile(fit.impute(X, 199, rng=seed), [0.025, 0.975], axis=0, method="weibull")
    return [
        fit.n_components == data.model.n_components,
        against_truth(fit, data.model)["covered"].mean(),
        ((low <= data.X) & (high >= data.X))[hidden].mean(),
        *errors,
    ]


def real(path: Path, method: str, seed: int) -> list[float]:
    """The ARI on all the rows and on the complete ones, of each way with the gaps."""
    warnings.simplefilter("ignore")
    X = pd.read_csv(path)
    truth, complete = X.pop("label").to_numpy(), X.notna().all(axis=1).to_numpy()
    fit = partial(METHODS[method], n_jobs=1, rng=seed)
    scores = []
    for labels in (fit(X, missing="model").labels, fit(X.fillna(X.mean())).labels):
        scores += [mnig.adjusted_rand_index(labels[rows], truth[rows]) for rows in (..., complete)]
    return [
        complete.mean(),
        *scores,
        mnig.adjusted_rand_index(fit(X[complete]).labels, truth[complete]),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--tables", type=Path, metavar="FOLDER")
    args, rows = parser.parse_args(), []
    with ProcessPoolExecutor(initializer=one_thread) as pool:
        for name in SIMULATIONS if args.sets else ():
            for share in (0.1, 0.3):
                runs = np.array(list(pool.map(partial(simulated, name, share), range(args.sets))))
                means = runs.mean(axis=0)
                rows.append([name, f"{share:.0%}", int(runs[:, 0].sum())])
                rows[-1] += [*(f"{x:.1%}" for x in means[1:3]), *(f"{x:.2f}" for x in means[3:])]
        header = ["Data", "Hidden", "Right G", "Parameters covered", "Cells covered"]
        print_table([*header, "RMSE", "IterativeImputer", "KNNImputer"], rows)
        rows = []
        for path, method in product(
            sorted(args.tables.glob("*.csv")) if args.tables else (), METHODS
        ):
            share, *ari = np.mean(list(pool.map(partial(real, path, method), range(SEEDS))), axis=0)
            rows.append(
                [f"{path.stem}, `{method}`", f"{share:.0%}", "{:.2f} ({:.2f})".format(*ari[:2])]
            )
            rows[-1] += ["{:.2f} ({:.2f})".format(*ari[2:4]), f"({ari[4]:.2f})"]
        print_table(
            ["Data", "Complete rows", "Modelled", "Filled with means", "Rows dropped"], rows
        )
