"""The study of Fang, Karlis and Subedi, with default options, beside their figures.

python benchmarks/paper_study.py [--sets 100] [--seeds 10] [--kappa-mu 0.01]
"""

import argparse
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

import mnig
from common import gaussian_search, one_thread, print_table, standardised
from mnig import datasets

NAMES = ("gamma", "delta", "mu", "beta", "dispersion")

# The paper's mean estimates (its tables 1 and 2): for each component gamma, delta, mu, beta
# and the upper triangle of the dispersion.
PAPER = {
    "simulation1": """
        .97 .95   1.96 4.99  .56 .56   1.98 -.99 1.00
        1.38 1.33  -3.90 3.00  -.75 -.14  1.00 -.01 1.00""",
    "simulation2": """
        .78 .67  8.95 -5.96 -4.95 8.97  -.10 .06 -.33 -.49
        1.03 .01 -.03 -.04 1.05 .04 .02 1.08 .00 .97
        .94 .94  4.96 2.98 .00 -6.99  .36 .47 .51 .82
        2.19 .09 .04 1.02 1.02 .03 .03 1.02 .00 .95
        1.40 1.34  -2.93 -1.93 6.87 2.93  -.05 -.06 .09 .06
        1.00 .02 -.01 .00 1.02 .00 .01 1.02 .00 1.01""",
}
SIMULATIONS = {"simulation1": (5, "100; 1.00"), "simulation2": (7, "99; 1.00")}
REAL = {
    "faithful": (5, "2"),
    "ais": (5, "2; 0.83"),
    "crabs": (5, "2; 1.00"),
    "fish": (9, "4; 0.63"),
}


def scalars(values: dict[str, np.ndarray]) -> np.ndarray:
    """Join a dict of parameters into (..., component, scalar), in the order of PAPER."""
    j, k = np.triu_indices(values["mu"].shape[-1])
    parts = [values["gamma"][..., None], values["delta"][..., None], values["mu"], values["beta"]]
    return np.concatenate([*parts, values["dispersion"][..., j, k]], axis=-1)


def of_model(model: mnig.Mixture) -> np.ndarray:
    return scalars({name: getattr(model, name) for name in NAMES})


def against_truth(fit: mnig.Fit, model: mnig.Mixture) -> dict[str, np.ndarray]:
    """Each scalar's error at the true count, and whether its 95% interval covers the truth."""
    right = fit.candidates[model.n_components]
    distance = ((model.mu[:, None] - right.model.mu) ** 2).sum(axis=2)
    order, truth = linear_sum_assignment(distance)[1], of_model(model)
    low, high = np.quantile(scalars(right.draws), [0.025, 0.975], axis=(0, 1))[:, order]
    return {
        "error": of_model(right.model)[order] - truth,
        "covered": (low <= truth) & (truth <= high),
    }


def run(name: str, most: int, seed: int, prior: mnig.Prior) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    make, counts = getattr(datasets, name), range(1, most + 1)
    data = make(rng=seed) if name in SIMULATIONS else make()
    fit = mnig.fit(data.X, counts, prior=prior, n_jobs=1, rng=seed)
    X = data.X if name in SIMULATIONS else standardised(data.X)
    gaussian = gaussian_search(X, counts, seed)
    found = {"G": fit.n_components, "converged": fit.converged, "gaussian G": gaussian.n_components}
    if data.labels is not None:
        found["ARI"] = mnig.adjusted_rand_index(fit.labels, data.labels)
        found["gaussian ARI"] = mnig.adjusted_rand_index(gaussian.predict(X), data.labels)
    if name == "fish":
        found["ARI at 4"] = mnig.adjusted_rand_index(fit.candidates[4].labels, data.labels)
    if data.model is not None:
        found |= against_truth(fit, data.model)
    return found


def tally(runs: list[dict[str, Any]], who: str = "") -> str:
    counts = sorted(Counter(run[f"{who}G"] for run in runs).items())
    text = ", ".join(f"G = {count} in {times}" for count, times in counts)
    scores = [run[f"{who}ARI"] for run in runs if f"{who}ARI" in run]
    return text + (f"; {np.mean(scores):.3f} (lowest {min(scores):.3f})" if scores else "")


def parameters(name: str, runs: list[dict[str, Any]]) -> None:
    model = getattr(datasets, name)(rng=0).model
    truth, d = of_model(model), model.mu.shape[1]
    paper = np.array(PAPER[name].split(), float).reshape(truth.shape) - truth
    bias, covered = (np.mean([run[key] for run in runs], axis=0) for key in ("error", "covered"))
    labels = ["γ", "δ", *(f"{letter}{j + 1}" for letter in "μβ" for j in range(d))]  # noqa: RUF001
    labels += [f"Δ{j + 1}{k + 1}" for j, k in zip(*np.triu_indices(d), strict=True)]
    print_table(
        [name, *(f"Component {g + 1}" for g in range(len(truth)))],
        [
            [label, *(f"{b:+.2f} ({p:+.2f}), {c:.0%}" for b, p, c in zip(*columns, strict=True))]
            for label, *columns in zip(labels, bias.T, paper.T, covered.T, strict=True)
        ],
    )
    kinds = np.repeat(NAMES, [1, 1, d, d, d * (d + 1) // 2])
    print(
        f"\nCoverage {covered.mean():.1%}:",
        ", ".join(f"{kind} {covered[:, kinds == kind].mean():.1%}" for kind in NAMES),
        f"\nMean absolute bias {np.abs(bias).mean():.3f} (paper {np.abs(paper).mean():.3f})",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=100, help="of each simulation")
    parser.add_argument("--seeds", type=int, default=10, help="for each real data set")
    parser.add_argument("--kappa-mu", type=float, help="default: learnt")
    args = parser.parse_args()
    prior = mnig.Prior(kappa_mu=args.kappa_mu)
    with ProcessPoolExecutor(initializer=one_thread) as pool:
        jobs = {
            name: [pool.submit(run, name, most, seed, prior) for seed in range(times)]
            for studies, times in ((SIMULATIONS, args.sets), (REAL, args.seeds))
            for name, (most, _) in studies.items()
            if times
        }
        results = {name: [job.result() for job in each] for name, each in jobs.items()}
    papers = SIMULATIONS | REAL
    print_table(
        ["Data", "Paper", "mnig", "Converged", "scikit-learn"],
        [
            [name, papers[name][1], tally(r), sum(x["converged"] for x in r), tally(r, "gaussian ")]
            for name, r in results.items()
        ],
    )
    if args.seeds:
        print("\nfish, ARI at G = 4:", *(f"{run['ARI at 4']:.3f}" for run in results["fish"]))
        print("AIS, ARI:", *(f"{run['ARI']:.3f}" for run in results["ais"]))
    for name in sorted(SIMULATIONS.keys() & results.keys()):
        parameters(name, results[name])
