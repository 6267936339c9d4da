"""Tied cells: generated groups under each kind of tie, and slices in cytometry samples.

python benchmarks/ties.py [--seeds 10] [FILE ...]

A file is CSV with a column `label`, where 0 is ungated. Its default fit has a slice if nine tenths
of some component's rows lie on one limit of one column.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mnig
from common import one_thread, print_table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import tied
from helpers import GROUPS


def generated(kind: str, seed: int) -> tuple[int, float]:
    warnings.simplefilter("ignore")
    if kind in tied.KINDS:
        fit = mnig.fit(
            tied.KINDS[kind](np.random.default_rng(seed)), range(1, 6), n_jobs=1, rng=seed
        )
        return fit.n_components, mnig.adjusted_rand_index(fit.labels, GROUPS)
    groups = np.repeat([0, 1], 30)
    X = np.random.default_rng(seed).normal(size=(60, 100)) + 1.5 * groups[:, None]
    fit = mnig.fit(X, 2, structure="diag", n_jobs=1, rng=seed)
    return fit.n_components, mnig.adjusted_rand_index(fit.labels, groups)


def sample(path: Path) -> list[object]:
    warnings.simplefilter("ignore")
    X = pd.read_csv(path).drop(columns="label")
    fit = mnig.fit(X, draws=60, max_draws=60, n_jobs=1, rng=0)
    shares = np.hstack([X.eq(limit).groupby(fit.labels).mean() for limit in (X.min(), X.max())])
    return [path.stem, fit.n_components, (shares.max(axis=1) > 0.9).sum(), f"{shares.max():.0%}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("files", nargs="*", type=Path)
    args, rows = parser.parse_args(), []
    with ProcessPoolExecutor(initializer=one_thread) as pool:
        for kind in [*tied.KINDS, '60 x 100, "diag", G given'] if args.seeds else ():
            counts, ari = np.transpose(list(pool.map(partial(generated, kind), range(args.seeds))))
            rows.append([kind, ((counts == 2) & (ari > 0.9)).sum(), f"{ari.mean():.3f}"])
        print_table(["Cells", "G = 2 and ARI above 0.9", "Mean ARI"], rows)
        print_table(["Sample", "G", "Slices", "Most on a limit"], pool.map(sample, args.files))
