"""The lowest effective sample size a second over all parameters, on one thread.

python benchmarks/mixing.py [--seeds 3] [--no-nuts]
"""

import argparse
import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

import mnig
from common import one_thread, print_table, timed
from mnig import datasets
from mnig._posterior.draws import Posterior
from mnig._sampling.cost import draw_seconds
from mnig._sampling.engine import Engine
from mnig._sampling.runs import advance
from mnig._sampling.warmup import share_caution, warm_up

SECONDS = 0.6  # of planned work for each chain
DATA = {
    "simulation 1": (lambda seed: datasets.simulation1(rng=seed), 2),
    "simulation 2": (lambda seed: datasets.simulation2(rng=seed), 3),
    "faithful": (lambda _: datasets.faithful(), 2),
    "AIS": (lambda _: datasets.ais(), 2),
    "crabs": (lambda _: datasets.crabs(), 2),
    "fish": (lambda _: datasets.fish(), 4),
}


def rate(start: mnig.Fit, sampler: str) -> float:
    """Warm-up and sampling of three chains are timed; the search and the summaries are not."""
    target, table, engine = start._posterior.target, start._study.table, Engine(1)

    def sample() -> Any:
        chains = [
            warm_up(engine, [table], target, chain, 200, tune=sampler == "auto")
            for chain in start._posterior.chains
        ]
        chains = share_caution(chains)
        if sampler == "gibbs":  # thinning saves memory, and loses nothing at this autocorrelation
            chains = [replace(chain, sweeps=4.0) for chain in chains]
        draws = int(SECONDS / np.mean([draw_seconds(chain, target, table.n) for chain in chains]))
        return [advance(engine, table, target, chain, draws) for chain in chains]

    seconds, runs = timed(sample)
    chains, states, logliks = zip(*runs, strict=True)
    posterior = Posterior.relabelled(
        target, table.n, chains, np.array(states), np.array(logliks), "pivot"
    )
    return posterior.health.ess.min() / seconds


def nuts_rates(X: np.ndarray, start: mnig.Mixture, seed: int) -> tuple[float, float]:
    """NumPyro on the same likelihood at d = 2, under wide priors and started at our estimate.

    Its coordinates are log omega, the mean, the skew and a Cholesky factor. Returns the rate
    with compilation, and that of the same run once compiled.
    """
    import jax
    import jax.numpy as jnp
    from numpyro.infer import MCMC, NUTS

    jax.config.update("jax_enable_x64", True)
    jax.clear_caches()
    centre, scale = X.mean(axis=0), X.std(axis=0)
    y = jnp.array((X - centre) / scale)

    def unpack(x: Any) -> tuple[Any, ...]:
        p = x[1:].reshape(2, 8).T[..., None]
        log_weights = jax.nn.log_sigmoid(jnp.array([x[0], -x[0]]))[:, None]
        return (
            log_weights,
            jnp.exp(p[0]),
            p[1:3] - p[3:5],
            p[3:5],
            jnp.exp(p[5]),
            p[6],
            jnp.exp(p[7]),
        )

    def potential(x: Any) -> Any:  # with E[u] = 1, so that delta^2 = gamma^2 = omega
        log_weights, omega, mu, b, l11, l21, l22 = unpack(x)
        z1, c1 = (y[:, 0] - mu[0]) / l11, b[0] / l11
        z2, c2 = (y[:, 1] - mu[1] - l21 * z1) / l22, (b[1] - l21 * c1) / l22
        alpha2 = omega + c1**2 + c2**2
        t = jnp.sqrt(alpha2 * (omega + z1**2 + z2**2))
        constant = log_weights + 0.5 * jnp.log(omega * alpha2**3) - jnp.log(l11 * l22) + omega
        logs = constant + c1 * z1 + c2 * z2 - t + jnp.log((1 + t) / t**3)
        return 0.5 * jnp.sum((x / 2) ** 2) - jax.nn.logsumexp(logs, axis=0).sum()

    first = [np.log(start.weights[0] / start.weights[1])]
    for part in start.components:
        factor = np.linalg.cholesky(part.delta / part.gamma * part.dispersion) / scale[:, None]
        first += [np.log(part.delta * part.gamma), *(part.mean() - centre) / scale]
        first += [
            *(part.mean() - part.mu) / scale,
            np.log(factor[0, 0]),
            factor[1, 0],
            np.log(factor[1, 1]),
        ]

    @jax.jit
    def run(key: Any) -> Any:
        kernel = NUTS(potential_fn=potential, dense_mass=True)
        mcmc = MCMC(kernel, num_warmup=1000, num_samples=4000, progress_bar=False)
        mcmc.run(key, init_params=jnp.array(first))
        return mcmc.get_samples()

    times = [timed(lambda: run(jax.random.key(seed)).block_until_ready()) for _ in range(2)]
    log_weights, omega, mu, b, l11, l21, l22 = jax.vmap(unpack)(times[1][1])
    size, c1 = l11 * l22, b[:, 0] / l11
    beta2 = (b[:, 1] - l21 * c1) / l22**2
    papers = [log_weights, omega * size, omega / size, mu[:, 0], mu[:, 1], (c1 - l21 * beta2) / l11]
    papers += [beta2, l11**2 / size, l11 * l21 / size, (l21**2 + l22**2) / size]
    ess = mnig.diagnostics.ess(np.hstack(papers)[None]).min()
    return ess / times[0][0], ess / times[1][0]


def main(seeds: int, nuts: bool) -> None:
    rows = []
    for name, (make, count) in DATA.items():
        rates = []
        for seed in range(seeds):
            X = make(seed).X
            start = mnig.fit(X, count, sampler="gibbs", draws=100, max_draws=100, rng=seed)
            rates.append([rate(start, "auto"), rate(start, "gibbs")])
            if nuts and name in ("simulation 1", "AIS"):
                rates[-1] += nuts_rates(X, start.model, seed)
        table = np.array(rates)
        ratios = table[:, :1] / table
        cells = [
            f"{np.median(rate):.0f}: {np.median(ratio):.1f} ({min(ratio):.1f} to {max(ratio):.1f})"
            for rate, ratio in zip(table.T[1:], ratios.T[1:], strict=True)
        ]
        rows.append([name, f"{np.median(table[:, 0]):.0f}", *cells, *[""] * (3 - len(cells))])
    print_table(["Data", "auto", "gibbs", "NUTS with compilation", "NUTS without"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--no-nuts", action="store_true")
    args = parser.parse_args()
    one_thread()
    if hasattr(os, "sched_setaffinity"):  # JAX has no setting for one thread
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore", mnig.ConvergenceWarning)
    main(args.seeds, not args.no_nuts)
