"""How the effort is spent: a short run of every candidate, then long ones for the contenders."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mnig._chain import Chain, each_chain, new_stream
from mnig._criteria import NEAR_TIE
from mnig._engine import Engine
from mnig._posterior import MIN_ESS, Posterior
from mnig._problem import Problem
from mnig._search import Search
from mnig._study import Study
from mnig._target import Key, Target
from mnig._warmup import share_caution, warm_up

MIN_DRAWS = 8
CONTENDER = 10.0  # candidates this close to the best criterion get the thorough run
RIVAL_SHARE = 4  # near ties are extended too, to max_draws over this
DRAW_BYTES = 2**27  # the default max_draws keeps a candidate's states within this
CHAINS = 2  # the first name of the chains' random streams


@dataclass(frozen=True)
class Options:
    chains: int
    warmup: int | None
    draws: int | None
    max_draws: int | None
    sampler: str
    init: Any  # "search", "kmeans", or labels of shape (chain, row)
    entropy: int


def _affordable(seconds: float, cost: float, least: int, most: int) -> int:
    return int(np.clip(seconds / cost, least, most))


class Schedule:
    def __init__(self, engine: Engine, problem: Problem, study: Study, options: Options) -> None:
        self.engine, self.problem, self.study, self.options = engine, problem, study, options
        self.searching = isinstance(options.init, str) and options.init == "search"
        self.search = Search(engine, problem, options.entropy)

    def run(self, keys: list[Key]) -> None:
        starts = self._start(keys)
        self._begin(starts, thorough=len(starts) == 1)
        refined = set(starts) if len(starts) == 1 else set()
        restarted: set[Key] = set()
        while self.study.candidates:
            ranked = self.study.ranked()
            reach = self.study.score(ranked[0]) + CONTENDER
            close = [key for key in ranked if self.study.score(key) <= reach]
            fresh = [key for key in close if key not in refined]
            if not fresh and self.searching:  # chains that strayed get one new start
                fresh = [k for k in close if k not in restarted and not self._of(k).kept.all()]
                fresh = [k for k in fresh if self._of(k).n_draws < self._limit(k)]
                restarted.update(fresh)
            if fresh:
                refined.update(fresh)
                self._begin({key: self._regrouped(key) for key in fresh}, thorough=True)
            elif not self._extend(close):
                return

    def _of(self, key: Key) -> Posterior:
        return self.study.candidates[key].posterior

    def _fail(self, failures: dict[Key, str]) -> None:
        for key, why in failures.items():
            self.study.candidates.pop(key, None)
            self.study.skipped[key] = f"failed: {why}"

    def _start(self, keys: list[Key]) -> dict[Key, list[Chain]]:
        search, options = self.search, self.options
        if self.searching:
            self.engine.stage("searching for starts")
            pruned = search.explore(keys, self.study.criterion)
            self.study.skipped.update({key: "pruned" for key in keys if key in pruned})
            keys = [key for key in keys if key not in pruned]
            search.decide(keys)
            self._fail({k: "no start stayed finite" for k in keys if not search.found.get(k)})
            keys = [key for key in keys if search.found.get(key)]
            self.study.rivals.update({key: search.rival(key) for key in keys})

        def state(key: Key, chain: int) -> Any:
            if self.searching:
                return search.found[key][0].chain.state
            if isinstance(options.init, str):
                return search.state(key, search.kmeans(key.n_components, 2 * chain))
            return search.state(key, options.init[chain, self.problem.sample_rows])

        return {
            key: [
                Chain(
                    state(key, c),
                    new_stream(options.entropy, CHAINS, *key.numbers, c),
                    paper=options.sampler == "paper",
                )
                for c in range(options.chains)
            ]
            for key in keys
        }

    def _regrouped(self, key: Key) -> list[Chain]:
        """The chains as they stand; after a search, those that strayed rejoin the best."""
        posterior = self._of(key)
        best = posterior.chains[posterior.logliks.mean(axis=1).argmax()]
        return [
            chain if kept or not self.searching else replace(chain, state=best.state)
            for chain, kept in zip(posterior.chains, posterior.kept, strict=True)
        ]

    def _begin(self, starts: dict[Key, list[Chain]], thorough: bool) -> None:
        """Warm the chains up, and replace the candidates' draws with new ones."""
        options, levels = self.options, self.problem.levels
        large, auto = len(levels) > 1, options.sampler == "auto"
        tune = auto and thorough
        warmup = options.warmup
        if warmup is None:
            warmup = 60 if self.searching else 300
            if thorough:
                warmup = (140 if large else 200) if auto else 500
        if thorough and len(levels) > 2:  # small clusters need more rows to shape the move
            levels = levels[1:]
        # A short run on many rows can share one climb among chains that share a start.
        shared = large and self.searching and not thorough

        def warm(key: Key, chain: Chain) -> Chain:
            return warm_up(self.engine, levels, self.problem.target(key), chain, warmup, tune)

        self.engine.stage(f"warming up {_describe(list(starts))}")
        pilots = {key: chains[:1] if shared else chains for key, chains in starts.items()}
        warmed, failures = each_chain(self.engine, warm, pilots)
        self._fail(failures)
        work = {}
        for key, ready in warmed.items():
            ready = share_caution(ready)
            ready += [replace(ready[0], stream=chain.stream) for chain in starts[key][len(ready) :]]
            target = self.problem.target(key)
            work[key] = target, ready, self._draws(target, ready, thorough)
        self._sample(work, append=False)

    def _cost(self, target: Target, chains: list[Chain]) -> float:
        return float(np.mean([chain.seconds(target, self.study.n) for chain in chains]))

    def _draws(self, target: Target, chains: list[Chain], thorough: bool) -> int:
        options, cost = self.options, self._cost(target, chains)
        if options.draws is not None:
            return options.draws
        if thorough:
            draws = _affordable(2, cost, 80, 500 if options.sampler == "auto" else 1000)
        else:
            draws = _affordable(0.3, cost, MIN_DRAWS, 150)
        return min(draws, options.max_draws or draws, self._room(target))

    def _room(self, target: Target) -> int:
        return max(MIN_DRAWS, DRAW_BYTES // (8 * self.options.chains * target.state_size))

    def _limit(self, key: Key) -> int:
        posterior = self._of(key)
        cost = self._cost(posterior.target, posterior.chains)
        seconds = min(3 + self.study.n / 400, 30)  # a chain's budget; more data earn more patience
        default = min(_affordable(seconds, cost, 400, 20_000), self._room(posterior.target))
        return self.options.max_draws or default

    def _extend(self, close: list[Key]) -> bool:
        """Lengthen the unconverged among the leader and its near ties; return whether any was."""
        work = {}
        for key in close:
            posterior = self._of(key)
            have = posterior.n_draws
            room = self._limit(key) // (1 if key == close[0] else RIVAL_SHARE) - have
            behind = self.study.score(key) - self.study.score(close[0])
            if room > 0 and behind < NEAR_TIE and not posterior.converged:
                growth = np.clip(1.25 * MIN_ESS / posterior.health.ess.min() - 1, 0.3, 2)
                work[key] = posterior.target, posterior.chains, min(room, int(growth * have) + 1)
        self._sample(work, append=True)
        return bool(work)

    def _sample(self, work: dict[Key, tuple[Target, list[Chain], int]], append: bool) -> None:
        total = sum(len(chains) * draws for _, chains, draws in work.values())
        self.engine.stage(f"{'extending' if append else 'sampling'} {_describe(list(work))}", total)
        self._fail(self.study.sample(self.engine, self.problem.levels[-1], work, append))


def _describe(keys: list[Key]) -> str:
    return "G = " + ", ".join(map(str, sorted({key.n_components for key in keys})))
