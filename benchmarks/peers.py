"""mnig beside scikit-learn, studenttmixture and mclust: G chosen from 1 to 9, then ARI.

python benchmarks/peers.py [--seeds 2] [--dlbcl FILE]
"""

import argparse
import contextlib
import io
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from studenttmixture import EMStudentMixture

import mnig
import peer_data
from common import gaussian_search, one_thread, print_table, standardised, timed

COUNTS = range(1, 10)


def by_mnig(X: np.ndarray, seed: int, **options: str) -> np.ndarray:
    return mnig.fit(X, COUNTS, n_jobs=1, rng=seed, **options).labels


def by_scikit_learn(X: np.ndarray, seed: int) -> np.ndarray:
    return gaussian_search(standardised(X), COUNTS, seed).predict(standardised(X))


def by_student(X: np.ndarray, seed: int) -> np.ndarray:
    X, fits = standardised(X), []
    for count in COUNTS:
        model = EMStudentMixture(count, n_init=3, fixed_df=False, random_state=seed)
        # It raises or prints when a candidate collapses; that candidate is then left out.
        with contextlib.suppress(ValueError, np.linalg.LinAlgError):
            with contextlib.redirect_stdout(io.StringIO()):
                model.fit(X)
            fits.append((model.bic(X), count, model))
    return min(fits)[2].predict(X)


def by_mclust(X: np.ndarray, seed: int) -> np.ndarray:
    code = "cat(Mclust(read.csv(file('stdin')), verbose = FALSE)$classification)"
    output = peer_data.run_r(f"set.seed({seed}); {code}", pd.DataFrame(X).to_csv(index=False))
    return np.array(str(output).split(), int)


METHODS = {
    "mnig, auto": partial(by_mnig, structure="auto", skew="auto"),
    "mnig, default": by_mnig,
    "mclust": by_mclust,
    "scikit-learn": by_scikit_learn,
    "studenttmixture": by_student,
}


def score(method: str, data: peer_data.Labelled, seed: int) -> tuple[int, float, float]:
    warnings.simplefilter("ignore")
    X, truth = data
    seconds, labels = timed(METHODS[method], X, seed)
    known = truth.astype(str) != "-1"
    return len(set(labels)), mnig.adjusted_rand_index(labels[known], truth[known]), seconds


def compare(title: str, sets: dict[str, list[peer_data.Labelled]], methods: list[str]) -> None:
    with ProcessPoolExecutor(initializer=one_thread) as pool:
        jobs = [
            [[pool.submit(score, m, data, seed) for seed, data in enumerate(each)] for m in methods]
            for each in sets.values()
        ]
        results = np.array([[[job.result() for job in cell] for cell in row] for row in jobs])
    rows = [
        [f"{name} ({len(set(each[0][1].astype(str)) - {'-1'})})"]
        + [f"{np.median(cell[:, 0]):g}, {cell[:, 1].mean():.2f}" for cell in row]
        for (name, each), row in zip(sets.items(), results, strict=True)
    ]
    rows.append(["**mean ARI**", *(f"**{x:.3f}**" for x in results[..., 1].mean(axis=(0, 2)))])
    rows.append(["mean seconds", *(f"{x:.1f}" for x in results[..., 2].mean(axis=(0, 2)))])
    print_table([title, *methods], rows)


def merging(path: str, seeds: int) -> None:
    table = pd.read_csv(path)
    truth = table.pop("label").to_numpy()

    def cell(count: int, labels: np.ndarray) -> str:
        return f"{count}, {mnig.adjusted_rand_index(labels[truth > 0], truth[truth > 0]):.3f}"

    def row(seed: int) -> list[str]:
        fit = mnig.fit(table, rng=seed)
        merged = [cell(m.n_clusters, m.labels) for m in (fit.merge(4), fit.merge())]
        return [str(seed), cell(fit.n_components, fit.labels), *merged]

    print_table(["DLBCL, seed", "BIC", "merge(4)", "merge()"], map(row, range(seeds)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--methods", nargs="*", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--dlbcl", help="a CSV with CD3, CD5, CD19 and label, where 0 is ungated")
    args = parser.parse_args()
    if "mclust" in args.methods and peer_data.run_r("") is None:
        print("R's mclust was not found: skipping it and the data sets it ships.")
        args.methods.remove("mclust")
    if args.methods:
        real = {name: [data] * args.seeds for name, data in peer_data.real().items()}
        compare("Real data (classes)", real, args.methods)
        generated = {
            name: [make(np.random.default_rng(seed)) for seed in range(args.seeds)]
            for name, make in peer_data.GENERATED.items()
        }
        compare("Generated data (classes)", generated, args.methods)
    if args.dlbcl:
        merging(args.dlbcl, args.seeds)
