"""The labelled data sets on which mnig is compared with other tools."""

import io
import shutil
import subprocess
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats
from sklearn import datasets as sk

import mnig

Labelled = tuple[np.ndarray, np.ndarray]

# Shipped with R's mclust: the expression for the measurements, and for the classes.
FROM_MCLUST = {
    "banknote": ("banknote[-1]", "banknote$Status"),
    "thyroid": ("thyroid[-1]", "thyroid$Diagnosis"),
    "diabetes": ("diabetes[-1]", "diabetes$class"),
    "wdbc": ("wdbc[c('Texture_mean', 'Area_extreme', 'Smoothness_extreme')]", "wdbc$Diagnosis"),
}


def run_r(code: str, text: str = "") -> str | None:
    """Run R with mclust loaded, and return what it prints; None if either is missing."""
    if shutil.which("Rscript") is None:
        return None
    command = ["Rscript", "-e", f"suppressMessages(library(mclust)); {code}"]
    result = subprocess.run(command, input=text, capture_output=True, text=True)
    return result.stdout if result.returncode == 0 else None


def real() -> dict[str, Labelled]:
    own = {
        "fish": mnig.datasets.fish(),
        "AIS": mnig.datasets.ais(),
        "crabs": mnig.datasets.crabs(by_sex=True),
    }
    sets = {name: (data.X, data.labels) for name, data in own.items()}
    sets |= {"iris": sk.load_iris(return_X_y=True), "wine": sk.load_wine(return_X_y=True)}
    for name, (columns, classes) in FROM_MCLUST.items():
        text = run_r(f"write.csv(cbind({columns}, {classes}), row.names = FALSE)")
        if text:
            table = pd.read_csv(io.StringIO(text))
            sets[name] = table.iloc[:, :-1].to_numpy(float), table.iloc[:, -1].to_numpy(str)
    return sets


def _stack(*groups: np.ndarray) -> Labelled:
    return np.vstack(groups), np.repeat(np.arange(len(groups)), [len(g) for g in groups])


def _simulation(make: Callable[..., mnig.datasets.Dataset]) -> Callable[..., Labelled]:
    def draw(rng: np.random.Generator) -> Labelled:
        data = make(rng=rng)
        return data.X, data.labels

    return draw


def _shape(rng: np.random.Generator, d: int) -> np.ndarray:
    return stats.ortho_group.rvs(d, random_state=rng) * rng.uniform(0.6, 1.4, (d, 1))


def overlapping_gaussians(rng: np.random.Generator) -> Labelled:
    return _stack(*(rng.normal(size=(200, 3)) @ _shape(rng, 3) + c for c in 2.8 * np.eye(3)))


def small_gaussians(rng: np.random.Generator) -> Labelled:
    """Four spherical groups of 40 in eight dimensions."""
    return _stack(*(rng.normal(size=(40, 8)) + c for c in 3.5 * np.eye(4, 8)))


def unequal_student_t(rng: np.random.Generator) -> Labelled:
    return _stack(
        *(
            stats.multivariate_t(np.zeros(3), df=4).rvs(n, rng) @ _shape(rng, 3) + c
            for n, c in zip([700, 150, 40], 5.5 * np.eye(3), strict=True)
        )
    )


def outliers(rng: np.random.Generator) -> Labelled:
    """Three Gaussian groups and 5% uniform noise, labelled -1 and left out of the score."""
    centres = [[0, 0], [6, 0], [3, 5]]
    X, labels = _stack(*(rng.normal(size=(190, 2)) @ _shape(rng, 2) + c for c in centres))
    return np.vstack([X, rng.uniform(-20, 25, (30, 2))]), np.r_[labels, np.full(30, -1)]


def lognormal(rng: np.random.Generator) -> Labelled:
    X, labels = _stack(*(rng.normal(size=(250, 3)) @ _shape(rng, 3) + c for c in 3.5 * np.eye(3)))
    return np.exp(0.35 * X), labels


def gamma_margins(rng: np.random.Generator) -> Labelled:
    return _stack(*(rng.gamma(2, 0.7, (250, 4)) @ _shape(rng, 4) + c for c in 7 * np.eye(3, 4)))


def uniform_boxes(rng: np.random.Generator) -> Labelled:
    centres = [[0, 0], [7, 0], [3, 6]]
    return _stack(*(rng.uniform(-2, 2, (150, 2)) @ _shape(rng, 2) + c for c in centres))


GENERATED = {
    "simulation 1": _simulation(mnig.datasets.simulation1),
    "simulation 2": _simulation(mnig.datasets.simulation2),
    "overlapping Gaussians": overlapping_gaussians,
    "small Gaussians, d = 8": small_gaussians,
    "Student t, 700 + 150 + 40": unequal_student_t,
    "Gaussians + 5% outliers": outliers,
    "log-normal": lognormal,
    "gamma margins": gamma_margins,
    "uniform boxes": uniform_boxes,
}
