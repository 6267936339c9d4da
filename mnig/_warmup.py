"""Warm-up: growing subsamples, and the tuning of the Hamiltonian move."""

from dataclasses import replace

import numpy as np

from mnig._chain import CALL_SECONDS, Chain, advance
from mnig._checks import Array
from mnig._core.marginal import Marginal
from mnig._core.row_pass import Source, SplitPass
from mnig._core.update import Model
from mnig._engine import Engine
from mnig._table import LocalTable, Table
from mnig._target import Target

GROWTH = 4
SUBSAMPLE_BYTES = 2**26
CLIMB_DRAWS = 8  # Hamiltonian draws on each larger subsample
CLIMB_SWEEPS = 40  # or Gibbs sweeps, without the move
ALL_COORDINATES = 300  # with more, the move leaves the dispersions' shapes to Gibbs
MAX_DIRECTIONS = 800
CURVATURE_SECONDS = 0.3
# The move is judged by its mean squared jump over the variance, which is 2 for independent draws.
GOOD_JUMP = 0.9  # at this in every coordinate, the move needs only an occasional sweep
USELESS_JUMP = 0.2  # below this in the median coordinate, it is dropped
OCCASIONAL = 0.125
THINNING = 8.0  # sweeps a draw where the move does not pay


def ladder(table: Table, sample: Table) -> list[Table]:
    """Subsamples that grow from `sample` to the whole table."""
    if sample.n >= table.n:
        return [table]
    levels: list[Table] = [sample]
    size = sample.n * GROWTH
    while 2 * size <= table.n and 8 * size * table.d <= SUBSAMPLE_BYTES:
        levels.append(LocalTable(table.take(table.spread_rows(size))))
        size *= GROWTH
    return [*levels, table]


def _coordinates(target: Target, states: Array) -> Array:
    return Marginal(Model(target), SplitPass(None, target.d, target.count)).coordinates(states)


def _gradients(source: Source, target: Target, state: Array, points: Array) -> tuple[Array, ...]:
    return Marginal(Model(target), source).gradients(state, points)


def _directions(target: Target, size: int) -> Array | None:
    """The directions that the move explores, as rows over the coordinates of marginal.pyx."""
    if size <= ALL_COORDINATES:
        return np.eye(size)
    own = target.count * (2 + target.d + target.d * target.skew)
    groups = 1 if target.structure == "tied" else target.count
    ratios = target.count - 1
    if own + groups + ratios > MAX_DIRECTIONS:
        return None
    shape = (size - own - ratios) // groups
    overall_scale = np.zeros((groups, size))
    for g in range(groups):
        overall_scale[g, own + g * shape :][: target.d] = 1
    return np.vstack([np.eye(own, size), overall_scale, np.eye(ratios, size, size - ratios)])


def _basis(engine: Engine, table: Table, target: Target, states: Array) -> Array | None:
    """Whiten the posterior's curvature, averaged over some of the states.

    The curvature comes from differences of the gradient, so it needs no well-mixed draws.
    """
    centres = _coordinates(target, states)
    directions = _directions(target, centres.shape[1])
    if directions is None:
        return None
    seconds = target.seconds(table.n, gradient=True)
    count = int(np.clip(CURVATURE_SECONDS / (seconds * len(directions)), 1, 6))
    size, epsilon = max(1, int(CALL_SECONDS / seconds)), 1e-6
    curvature = np.zeros((len(directions),) * 2)
    for centre in centres[:: -max(1, len(centres) // count)][:count]:
        points = np.vstack([centre, centre + epsilon * directions])
        slopes = np.concatenate(
            [
                engine.call(_gradients, table, target, states[-1], points[k : k + size])[1]
                for k in range(0, len(points), size)
            ]
        )
        if not np.isfinite(slopes).all():
            return None
        curvature += (slopes[0] - slopes[1:]) @ directions.T / (epsilon * count)
    # Away from the mode the curvature need not be positive; its magnitude still sets a scale.
    scale = 1 / np.sqrt(np.abs(np.diag(curvature)) + 1)
    curvature = (curvature + curvature.T) / 2 * np.outer(scale, scale)
    values, vectors = np.linalg.eigh(curvature)
    metric = (vectors * np.abs(values)) @ vectors.T + np.diag(0.5 * scale**2 + 1e-10)
    return np.linalg.solve(np.linalg.cholesky(metric), scale[:, None] * directions)


def _tune(engine: Engine, table: Table, target: Target, chain: Chain, draws: int) -> Chain:
    """Fit the move to the posterior, then mix it with sweeps in the proportion that pays."""
    quarter = max(draws // 4, 4)
    run = advance(engine, table, target, chain, 4 * quarter)
    seen = run.states[2 * quarter :]
    for _ in range(2):
        basis = _basis(engine, table, target, run.states[len(run.states) // 2 :])
        if basis is None:
            return replace(run.chain, basis=None, sweeps=THINNING)
        chain = replace(run.chain, basis=basis, sweeps=0.5, adapted=0.0)
        run = advance(engine, table, target, chain, quarter, adapt=True)
    probe = advance(engine, table, target, replace(run.chain, sweeps=0.0), quarter, adapt=True)

    moved = np.abs(basis).sum(axis=0) > 0
    path = _coordinates(target, probe.states)[:, moved]
    variance = np.maximum(path.var(axis=0), _coordinates(target, seen)[:, moved].var(axis=0))
    jump = np.mean(np.diff(path, axis=0) ** 2, axis=0) / (variance + 1e-300)
    if np.median(jump) < USELESS_JUMP:
        return replace(probe.chain, basis=None, sweeps=THINNING)
    if moved.all() and jump.min() >= GOOD_JUMP:
        return replace(probe.chain, sweeps=OCCASIONAL)
    # Each covers the other's weak directions. Sweeps get a little over half the time, so the
    # mix is never much slower than the better of the two.
    sweeps = 1.5 * probe.chain.seconds(target, table.n) / target.seconds(table.n)
    return replace(probe.chain, sweeps=float(np.ceil(sweeps)))


def warm_up(
    engine: Engine, levels: list[Table], target: Target, chain: Chain, draws: int, tune: bool
) -> Chain:
    """Warm up on the first level, then climb to the last; `tune` brings in the move."""
    chain = replace(chain, basis=None, sweeps=1.0)
    if draws == 0:
        return chain
    table = levels[0]
    if tune:
        chain = _tune(engine, table, target, chain, draws)
    else:
        chain = advance(engine, table, target, chain, draws).chain
    for larger in levels[1:]:
        if chain.basis is None:
            sweeps = int(CLIMB_SWEEPS / chain.sweeps)
            chain = advance(engine, larger, target, chain, sweeps).chain
        else:  # the posterior narrows as the square root of the number of rows
            chain = replace(chain, basis=chain.basis * np.sqrt(table.n / larger.n))
            chain = advance(engine, larger, target, chain, CLIMB_DRAWS, adapt=True).chain
        table = larger
    return chain
