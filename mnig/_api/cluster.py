"""`mnig.cluster`: the groups, with no options."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from mnig._api.clusters import Clusters
from mnig._base.checks import MAX_COMPONENTS, Array, choice, column_name, integer
from mnig._base.threads import count_threads
from mnig._data.convert import as_table
from mnig._data.rank import redundant_columns
from mnig._data.table import LocalTable, Table
from mnig._data.tags import tags_of
from mnig._io.results import PROBABILITY_ROWS
from mnig._model.predict import joined
from mnig._model.prior import Prior
from mnig._posterior.consensus import combine, indicator
from mnig._posterior.fitted import Fitted
from mnig._posterior.guided import guide
from mnig._posterior.tree import Tree, leaf_totals
from mnig._sampling.engine import Engine, require_executor
from mnig._sampling.members import Panel
from mnig._sampling.one_group import several_groups
from mnig._sampling.problem import Problem
from mnig._sampling.runs import entropy_of
from mnig._sampling.subsample import Subsample, subsample

WHITENED_COLUMNS = 100  # with more, or under two rows a column, correlations are not modelled


def cluster(
    X: Any,
    n_clusters: int | None = None,
    *,
    missing: str = "model",
    weights: Any = None,
    known: Any = None,
    samples: Any = None,
    n_jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    rng: Any = None,
) -> Clusters:
    """Find the groups among the rows of X.

    Mixtures of several families are fitted, their components are joined where no valley parts
    them, and the result is their consensus. For one model's parameters, use `mnig.fit`.

    Parameters
    ----------
    X : (n, d) array, 1-D array, nested list, data frame, AnnData or Dask array
        Columns that are constant, or combinations of others, are left out with a note. Above
        32,768 rows the mixtures are fitted to about 16,384, with more of small samples and classes,
        and then label every row.
    n_clusters : int, optional
        Default: as many as there are, which may be one.
    missing : {"model", "raise"}
        "model" takes NaN, NA, None, null and masked cells to be missing at random.
    weights : (n,) array, optional
        Frequencies: a weight of 3 means three such rows.
    known : (n,) array, optional
        A label for each row, with None, NaN, "" or a negative number where it is not known. Known
        rows keep their label and name their cluster, which may take several components. The other
        rows join those, or form new clusters where a valley parts them from every class.
    samples : (n,) array, optional
        Each row's sample. They share the clusters, each in its own `proportions`.
    n_jobs : int, optional
        Threads; -1, the default, is every core. It does not affect the result.
    executor : concurrent.futures.Executor, optional
        Runs the chains elsewhere, with the same result.
    progress : bool, optional
        Show a bar. Default: only on a terminal or in a notebook.
    rng : optional
        Whatever `numpy.random.default_rng` takes.
    """
    wanted = None if n_clusters is None else integer("n_clusters", n_clusters, 1, MAX_COMPONENTS)
    allowed = choice("missing", missing, ("raise", "model")) == "model"
    threads, entropy = count_threads(n_jobs), entropy_of(rng)
    require_executor(executor)
    table = as_table(X, missing=allowed)
    classes = len(table.tag(tags_of(table.n, weights, known, samples)).tags.classes)
    if wanted and wanted < classes:
        raise ValueError(f"known has {classes} classes, but n_clusters is only {wanted}.")
    chosen = subsample(table, threads)
    problem, columns, notes = _problem(table, chosen.rows)
    if (least := wanted or classes) > problem.distinct:
        raise ValueError(
            f"{least} clusters need as many distinct rows, but X has {problem.distinct}."
        )

    with Engine(threads, executor=executor, progress=progress) as engine:
        panel = Panel(engine, problem, entropy, least - classes)
        members = panel.members(least or min(2, panel.most))
        if not members:
            raise ValueError("No mixture could be fitted. Check X for extreme values.")
        if classes:
            consensus, shares = guide(members, classes, panel.points, columns, wanted)
            count = wanted or shares.shape[1]
        else:
            several = bool(wanted) or several_groups(panel, members)
            consensus, shares = combine(members, panel.fine, panel.points, columns, wanted)
            count = wanted or (consensus.count() if several else 1)

    if count > (most := shares.shape[1]):
        raise ValueError(f"The rows can be told apart into only {most} clusters, not {count}.")
    while not (wanted or classes) and not _all_win(shares, consensus.path.owners(count)):
        count -= 1
    leaves = shares.argmax(axis=1)
    sizes, *totals = leaf_totals(problem.sample.block.values, leaves, most)
    if chosen.rare.size:  # which would make their groups look larger
        sizes = (
            np.bincount(leaves[np.isin(chosen.rows, chosen.even)], minlength=most) + 1e-3 * sizes
        )
    kept = {}  # clusters are numbered by these, so a result must have them before it is saved
    if len(shares) == table.size and table.n <= PROBABILITY_ROWS:
        if table.tags.weights is not None:
            shares = np.asarray(consensus.ensemble.apply("probabilities", table, threads))
        kept["probabilities"] = shares
    fitted = Fitted.of(table, allowed, n_jobs, notes=notes, progress=progress)
    return Clusters(Tree(fitted, consensus, sizes, totals[0], totals[1], count, kept), count)


def _all_win(shares: Array, owners: Array) -> bool:
    return len(np.unique(joined(shares, indicator(owners)).argmax(axis=1))) > owners.max()


def _problem(table: Table, rows: Array) -> tuple[Problem, Array, list[str]]:
    """The useful columns of those rows, which those are, and notes."""
    sample = table.take(rows)
    left_out = redundant_columns(sample.values)
    columns = np.setdiff1d(np.arange(table.d), list(left_out))
    if not columns.size:
        raise ValueError("Every column of X is constant or empty, so there is nothing to cluster.")
    names = tuple(table.names[j] if table.names else int(j) for j in columns)
    block = replace(sample, values=sample.values[:, columns])
    whitened = len(columns) <= min(WHITENED_COLUMNS, len(sample) / 2)
    used = LocalTable(block, names, owned=True)
    used.scan()
    problem = Problem(used, Prior(), Subsample.whole(used), whitened)
    listed = [f"{column_name(table.names, j)} ({why})" for j, why in sorted(left_out.items())]
    return problem, columns, [f"Left out: {', '.join(listed)}."] * bool(listed) + problem.notes
