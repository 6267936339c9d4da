"""mnig beside other tools, by the adjusted Rand index with known labels. None is told the count.

python benchmarks/peers.py [FOLDER] [--seeds 3] [--methods ...]

FOLDER holds CSV files with a column `label`. Without it the generated sets are used. With --gated,
which a folder named cytometry implies, label 0 is ungated: those rows are fitted but not scored.
"""

import argparse
import importlib.util
import shutil
import subprocess
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score

import mnig
import peer_data
from common import gaussian_search, one_thread, print_table, standardised

COUNTS = range(1, 10)


def by_fit(X: np.ndarray, seed: int) -> list[np.ndarray]:
    fit = mnig.fit(X, draws=100, max_draws=100, n_jobs=1, rng=seed)
    return [fit.labels, fit.merge().labels]


def by_kmeans(X: np.ndarray, seed: int) -> np.ndarray:
    X = standardised(X)
    found = [KMeans(k, n_init=3, random_state=seed).fit_predict(X) for k in COUNTS[1:]]
    return max(found, key=lambda labels: silhouette_score(X, labels))


def by_mclust(X: np.ndarray, seed: int) -> np.ndarray:
    """Three of its 14 models can take many minutes on a large table, and are then left out."""
    slow = "'VEE', 'EVE', 'VVE'" * (len(X) > 1000)
    models = f"modelNames = setdiff(mclust.options('emModelNames'), c({slow}))"
    code = f"cat(Mclust(read.csv(file('stdin')), {models}, verbose = FALSE)$classification)"
    command = ["Rscript", "-e", f"suppressMessages(library(mclust)); set.seed({seed}); {code}"]
    text = pd.DataFrame(X).to_csv(index=False)
    return np.array(subprocess.check_output(command, input=text, text=True).split(), int)


@cache
def _flowsom() -> type:
    """The estimator, once it is compiled."""
    from flowsom.models import FlowSOMEstimator

    FlowSOMEstimator(n_clusters=2, seed=0).fit_predict(np.random.default_rng(0).random((500, 3)))
    return FlowSOMEstimator


def by_flowsom(X: np.ndarray, seed: int, count: int = 10) -> np.ndarray:
    return _flowsom()(n_clusters=count, seed=seed).fit_predict(X)


# Each takes the rows, a seed and the true count, and gives labels for each of its columns.
METHODS = {
    "cluster": lambda X, seed, _: [mnig.cluster(X, n_jobs=1, rng=seed).labels],
    "fit/merged": lambda X, seed, _: by_fit(X, seed),
    "mclust": lambda X, seed, _: [by_mclust(X, seed)],
    "scikit-learn": lambda X, seed, _: [
        gaussian_search(standardised(X), COUNTS, seed).predict(standardised(X))
    ],
    "k-means": lambda X, seed, _: [by_kmeans(X, seed)],
    "FlowSOM": lambda X, seed, _: [by_flowsom(X, seed)],
    "FlowSOM-told": lambda X, seed, count: [by_flowsom(X, seed, count)],
}


def run(method: str, data: peer_data.Labelled, seed: int) -> tuple[list[np.ndarray], float]:
    warnings.simplefilter("ignore")
    X, truth = data
    if "FlowSOM" in method:
        _flowsom()
    start = time.perf_counter()
    return METHODS[method](X, seed, len(set(truth) - {-1})), time.perf_counter() - start


def read(path: Path, gated: bool) -> peer_data.Labelled:
    X = pd.read_csv(path)
    labels = X.pop("label")
    return X.to_numpy(float), pd.factorize(labels.mask(gated & (labels == 0)))[0]


def compare(sets: dict[str, list[peer_data.Labelled]], methods: list[str], same: bool) -> None:
    """`same` says that every seed has the same rows. mclust then runs once: it draws nothing."""
    columns: dict[str, list[object]] = {}
    with ProcessPoolExecutor(initializer=one_thread) as pool:
        jobs = {
            m: [
                [
                    pool.submit(run, m, data, seed)
                    for seed, data in enumerate(each[: 1 if same and m == "mclust" else None])
                ]
                for each in sets.values()
            ]
            for m in methods
        }
        for method, grid in jobs.items():
            results = [[job.result() for job in row] for row in grid]
            for k, name in enumerate(method.split("/")):
                labels = [[found[k] for found, _ in row] for row in results]
                columns[name] = summarise(labels, list(sets.values()), same)
                columns[name].append(f"{np.mean([[s for _, s in row] for row in results]):.2f}")
    names = [f"{name} ({len(set(each[0][1]) - {-1})})" for name, each in sets.items()]
    names += ["**mean**", "odd sets", "even sets", "between seeds, median", "mean seconds"]
    print_table(["Data (classes)", *columns], zip(names, *columns.values(), strict=True))


def summarise(
    labels: list[list[np.ndarray]], sets: list[list[peer_data.Labelled]], same: bool
) -> list[object]:
    ari = mnig.adjusted_rand_index
    scores = np.array(
        [
            np.mean(
                [
                    ari(found[truth >= 0], truth[truth >= 0])
                    for found, (_, truth) in zip(row, each, strict=False)
                ]
            )
            for row, each in zip(labels, sets, strict=True)
        ]
    )
    counts = [np.median([len(set(found)) for found in row]) for row in labels]
    between = [ari(a, b) for row in labels if same for a, b in combinations(row, 2)]
    return [
        *(f"{score:.2f} ({count:g})" for score, count in zip(scores, counts, strict=True)),
        f"**{scores.mean():.3f}**",
        *(f"{scores[half::2].mean():.3f}" for half in (0, 1)),
        f"{np.median(between):.3f}" if between else "",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--methods", nargs="+", choices=list(METHODS))
    parser.add_argument("--gated", action="store_true")
    args = parser.parse_args()
    gated = args.gated or (args.folder is not None and args.folder.resolve().name == "cytometry")
    peers = ["FlowSOM", "FlowSOM-told"] if gated else ["mclust", "scikit-learn", "k-means"]
    installed = {"mclust": shutil.which("Rscript"), "FlowSOM": importlib.util.find_spec("flowsom")}
    absent = [m for m in peers if not installed.get(m.removesuffix("-told"), True)]
    if absent and not args.methods:
        print(f"Not installed, so left out: {', '.join(absent)}")
    methods = args.methods or ["cluster", *(m for m in peers if m not in absent)]
    if args.folder:
        sets = {p.stem: [read(p, gated)] * args.seeds for p in sorted(args.folder.glob("*.csv"))}
    else:
        sets = {
            name: [make(np.random.default_rng(seed)) for seed in range(args.seeds)]
            for name, make in peer_data.GENERATED.items()
        }
    compare(sets, methods, same=args.folder is not None)
