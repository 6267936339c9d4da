"""The mixtures whose consensus `mnig.cluster` takes: short chains of several families.

Effort goes to the partition. With few rows each family finds its own count by BIC. With many, BIC
would only ever ask for more, so one pilot finds a count that gives every mode enough components.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mnig._base.checks import MAX_COMPONENTS, NUMERICAL, Array
from mnig._core.kmeans import kmeans
from mnig._model.criteria import from_estimate, integration
from mnig._model.families import FAMILIES
from mnig._model.imputing import imputed
from mnig._model.predict import Predictor
from mnig._model.target import Key
from mnig._posterior.consensus import Member
from mnig._posterior.draws import average_state
from mnig._posterior.guided import classed_by_rows
from mnig._posterior.merging import VALLEY, Joins
from mnig._sampling.engine import Engine
from mnig._sampling.problem import Problem
from mnig._sampling.runs import loglik_at
from mnig._sampling.search import Effort, Search, Start
from mnig._sampling.starts import birth

# The structure and skew of each member.
MEMBERS = (
    ("full", True),
    ("full", False),
    ("gaussian", False),
    ("tied", False),
    ("equal", False),
    ("tied-gaussian", False),
    ("diag", False),
    ("spherical", False),
)
PILOT, FINE = ("diag", False), ("spherical", False)
MANY_ROWS = 1000
LEAST, ROWS_EACH = 20, 125  # components with many rows, if each can have that many
SPARE = 7  # components beyond the modes, past which more change nothing
FEW, MANY = Effort(16, 40, 1, 2, 2, False), Effort(10, 20, 1, 1, 0, False)
ROUGH = Effort(4, 8, 1, 1, 0, False)  # for the member that only offers finer cuts
BIRTHS = 5


class Trial(NamedTuple):
    member: Member
    start: Start


class Panel:
    """Fits members to a problem's sample, and remembers every one that it tried."""

    def __init__(self, engine: Engine, problem: Problem, entropy: int, new: int = 0) -> None:
        """`new` is how many clusters there must be besides any known classes."""
        self.engine, self.problem, self.n = engine, problem, problem.sample.n
        self.search = Search(engine, problem, entropy, MANY if self.n > MANY_ROWS else FEW, new)
        self.tags = problem.sample.tags
        self.trials: dict[Key, Trial] = {}
        self.most = min(problem.distinct, max(1, self.n // 4), MAX_COMPONENTS)
        self.families = [f for f in MEMBERS if problem.whitened or FAMILIES[f[0]].keeps_axes]
        # Valleys are looked for among values that no grid parts.
        jitter = np.random.default_rng(0).uniform(-0.5, 0.5, problem.values.shape) * problem.steps
        self.points = problem.frames[True].whiten(problem.values + jitter)

    def _judge(self, key: Key, start: Start) -> Member:
        target, sample = self.search.target(key), self.problem.sample
        estimate = average_state(start.states, target)
        loglik = max(loglik_at(self.engine, sample, target, estimate), start.score)
        loglik += integration(target.parts(estimate), self.tags.sizes)
        draws = min(len(start.states), 1 + 2000 // self.n)
        states = (
            estimate[None] if draws == 1 else start.states[:: len(start.states) // draws][:draws]
        )
        predictor = Predictor(target.frame, states.copy(), target.count)
        classes = np.full(target.count, -1)
        if self.tags.known is not None:
            predictor, classes = classed_by_rows(predictor, sample.block)
        shares, points = predictor.probabilities(sample.block), self.points
        if sample.incomplete:  # one Gaussian's guesses would fill the valleys
            drawn = imputed(target.frame, estimate[None], target.count, 0, sample.block)[:, 0]
            drawn = self.problem.frames[True].whiten(drawn)
            points = np.where(np.isnan(sample.block.values), drawn, points)
        bic = from_estimate(loglik, target.n_parameters, self.n)["bic"]
        path = Joins.of(points, shares.argmax(axis=1), target.count, classes, self.tags.samples)
        return Member(key, predictor, bic, shares, path)

    def _judge_all(self, keys: list[Key]) -> None:
        def judge(key: Key) -> None:
            start = self.search.found[key][0]
            if key not in self.trials or self.trials[key].start is not start:
                with suppress(*NUMERICAL, ValueError), np.errstate(all="raise", under="ignore"):
                    self.trials[key] = Trial(self._judge(key, start), start)

        self.engine.map(judge, [key for key in keys if self.search.found.get(key)])

    def fit(
        self, keys: list[Key], starts: list[Array] | None = None, effort: Effort | None = None
    ) -> None:
        """From the given partitions, or else from k-means and splits."""
        self.engine.stage(
            f"fitting {', '.join(map(str, sorted({key[0] for key in keys})))} components"
        )
        self.search.attempt(
            {key: starts or self.search.upward(key, effort) for key in keys}, effort
        )
        self._judge_all(keys)

    def tried(self, family: tuple[str, bool] | None = None, least: int = 1) -> list[Member]:
        """In order of their counts."""
        keys = sorted(key for key in self.trials if family in (None, key[1:]) and key[0] >= least)
        return [self.trials[key].member for key in keys]

    def _wants(self, family: tuple[str, bool], count: int, least: int) -> bool:
        """Whether a family should go on to this count."""
        own = self.tried(family)
        if count <= least or not own:
            return True
        kind, d = FAMILIES[family[0]], self.problem.table.d
        affordable = kind.groups(count) * kind.least_rows(d) <= self.n
        worse = len(own) > 2 and min(m.bic for m in own[-2:]) > min(m.bic for m in own[:-2])
        return affordable and not worse and own[-1].key[0] < own[-1].path.modes(VALLEY) + SPARE

    def climb(self, least: int, most: int = MAX_COMPONENTS) -> None:
        """Raise each family's count until it has enough, and to `least` in any case."""
        count, going = self.search.fewest, self.families
        while count <= min(most, max(least, self.most)):
            going = [family for family in going if self._wants(family, count, least)]
            if not going:
                return
            keys = [Key(count, *family) for family in going]
            self.fit(keys)
            found = [self.trials[key] for key in keys if key in self.trials]
            if count > 1 and found:  # let every family try the partition that fits best
                self.fit(keys, [min(found, key=lambda trial: trial.member.bic).start.labels])
            following = count + 1 + count // 6 * (count // 4)
            count = min(following, least) if count < least else following

    def _pilot(self, least: int) -> Trial | None:
        count, pilot = max(min(LEAST, self.n // ROWS_EACH, self.most), least), None
        while True:
            self.fit([key := Key(count, *PILOT)])
            pilot = self.trials.get(key, pilot)
            modes = pilot.member.path.apart() if pilot else 0
            if count >= min(modes + SPARE, self.most):
                return pilot
            count = min(max(modes + SPARE + 2, 2 * modes * (modes > count - 3)), self.most)

    def _trimmed(self, pilot: Trial, least: int) -> Trial:
        """Without spare components that the rows cannot fill: noise would part those by valleys."""
        path = pilot.member.path
        key = Key(max(path.apart(VALLEY), self.n // ROWS_EACH, least), *PILOT)
        if key < pilot.member.key:
            self.fit([key], [path.owners(key.n_components)[pilot.start.labels]])
        return self.trials.get(min(key, pilot.member.key), pilot)

    def _with_rare(self, pilot: Trial) -> Trial:
        """Add components, one by one, while each finds a population that stands apart."""
        for _ in range(min(BIRTHS, self.most - pilot.member.key[0])):
            key, start = pilot.member.key.plus(1), pilot.start
            self.fit(
                [key],
                [birth(self.search.points[False], start.labels, start.log_density, key[0] - 1)],
            )
            born = self.trials.get(key)
            if not born or born.member.bic > pilot.member.bic or _modes(born) <= _modes(pilot):
                break
            pilot = born
        return pilot

    def follow_pilot(self, least: int) -> None:
        """Fit every family with the pilot's count. Each starts from the pilot's small modes, which
        k-means would miss, and from its own k-means of the rest, so that few errors are shared."""
        pilot = self._pilot(least)
        if pilot is None:
            return
        pilot = self._with_rare(self._trimmed(pilot, least))
        count, path = pilot.member.key[0], pilot.member.path
        self.trials = {pilot.member.key: pilot}
        owners = path.owners(path.left())
        large = (np.bincount(owners)[owners] > 2) & (self.tags.known is None)
        owners = np.unique(np.where(large, -1, owners), return_inverse=True)[1]
        modes, rng = owners[pilot.start.labels], np.random.default_rng(self.search.entropy)
        proposals = {}
        for family in self.families:
            labels = np.full(self.n, -1)
            for k in range(owners.max() + 1):
                own, rows = np.flatnonzero(owners == k), (modes == k) & self.problem.ordinary
                if len(own) > 1 and rows.any():
                    points = self.search.points[True][rows]
                    labels[rows] = own[kmeans(points, np.ones(len(points), bool), len(own), rng)]
                else:
                    labels[modes == k] = own[0]
            proposals[Key(count, *family)] = [labels] * (family != PILOT)
        self.search.attempt(proposals)
        self._judge_all(list(proposals))

    def members(self, least: int) -> list[Member]:
        """With few rows and no labels, those of two independent searches: the families of one
        share their starts, and so their luck."""
        twice = self.n <= MANY_ROWS and self.tags.known is None
        twins = [Panel(self.engine, self.problem, self.search.entropy + 1)] if twice else []
        return [member for panel in (self, *twins) for member in panel.chosen(least)]

    def chosen(self, least: int) -> list[Member]:
        """Each family's best by BIC, of those with at least `least` components; and its second
        best if that has a neighbouring count, to carry the doubt about it. With known labels, its
        plainest member instead: few labels can be outweighed by many components."""
        if self.n > MANY_ROWS:
            self.follow_pilot(least)
            if self.tags.known is not None:
                self.fit([Key(least, *family) for family in self.families])
        else:
            self.climb(least)
        ranked = [sorted(self.tried(f, least), key=lambda m: m.bic) for f in self.families]
        if self.tags.known is not None:
            return [m for own in ranked for m in own if m is own[0] or m.key[0] == least]
        return [m for own in ranked for m in own[:2] if abs(m.key[0] - own[0].key[0]) <= 1]

    def fine(self, count: int, least: int) -> Member | None:
        """A member with about `count` components and no fewer than `least`, whatever its BIC."""
        key = Key(max(min(count, self.most), least), *FINE)
        if key not in self.trials:
            self.fit([key], effort=ROUGH)
        return self.trials[key].member if key in self.trials else None


def _modes(trial: Trial) -> int:
    return trial.member.path.left()
