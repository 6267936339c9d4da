"""The default `mnig.fit` of each table in a folder, against another release, on one thread.

python benchmarks/releases.py FOLDER CHECKOUT [--seed 0]

CHECKOUT is that release's tree, built in place. The two take turns, table by table. The tables are
CSV files with a column `label`.
"""

import argparse
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from common import print_table

JOB = """
import json, sys, time, pandas, mnig
import scipy.optimize, scipy.spatial, scipy.fft  # or a release that loads them late pays each time
X = pandas.read_csv(sys.argv[1])
truth, start = X.pop("label"), time.process_time()
fit = mnig.fit(X, n_jobs=1, rng=int(sys.argv[2]))
seconds, ari = time.process_time() - start, mnig.adjusted_rand_index(fit.labels, truth)
piled = any("as intervals" in note for note in fit.notes)
print(json.dumps([seconds, not fit.converged, fit.bic, ari, fit.n_components, piled]))
"""


def run(tree: Path, table: Path, seed: int) -> list[float]:
    command = [sys.executable, "-W", "ignore", "-c", JOB, str(table.resolve()), str(seed)]
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, cwd=tree, env=env))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    tables, trees = sorted(args.folder.glob("*.csv")), (Path(__file__).parents[1], args.checkout)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        runs = np.array(list(pool.map(lambda t: [run(x, t, args.seed) for x in trees], tables)))
    formats = ("{:.1f}", "{:.0f}", "{:.0f}", "{:.2f}", "{:.0f}")
    rows = [
        [
            table.stem,
            *(f"{f.format(a)}; {f.format(b)}" for f, a, b in zip(formats, *both, strict=False)),
        ]
        for table, both in zip(tables, runs, strict=True)
    ]
    print_table(["This; that", "Seconds", "Unconverged", "BIC", "ARI", "G"], rows)
    ours, theirs = runs.transpose(1, 2, 0)
    gain, plain, ratio = theirs[2] - ours[2], ours[5] == 0, theirs[0].sum() / ours[0].sum()
    print(
        f"\n{ours[0].sum():.0f} s against {theirs[0].sum():.0f}: {ratio:.2f} "
        f"times faster. Unconverged: {ours[1].sum():.0f} against {theirs[1].sum():.0f}. Mean ARI "
        f"{ours[3].mean():.3f} against {theirs[3].mean():.3f}. BIC is lower by a mean of "
        f"{gain.mean():.1f} and a median of {np.median(gain):.1f}; on the {plain.sum()} tables "
        f"with no note on ties, by a mean of {gain[plain].mean():.1f}."
    )
