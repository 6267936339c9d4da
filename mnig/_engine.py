"""Where work runs: threads, an executor, the stop flag, the progress bar and the checkpoint.

Everything that samples goes through `Engine.call` as a pure function of arrays. That makes
it the same wherever it runs, and lets a checkpoint be a record of finished calls.
"""

import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from mnig._checks import Array, integer
from mnig._core.row_pass import Stopped

if TYPE_CHECKING:
    from mnig._checkpoint import Checkpoint
    from mnig._table import Table
    from mnig._target import Target

T = TypeVar("T")
Job = Callable[..., tuple[Array, ...]]

POLL_SECONDS = 0.1
REMOTE_TASKS = 64  # calls in flight on an executor; the local threads only wait for them


def count_threads(n_jobs: int | None) -> int:
    if n_jobs is not None and n_jobs != -1:
        return integer("n_jobs", n_jobs, 1, 4096)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _run_alone(job: Job, table: "Table", target: "Target", *args: Any) -> tuple[Array, ...]:
    return Engine(1).call(job, table, target, *args)


class Engine:
    """A context manager: on leaving it, however that happens, none of its threads runs on."""

    def __init__(
        self,
        n_jobs: int | None,
        *,
        executor: Executor | None = None,
        progress: bool | None = False,
        checkpoint: "Checkpoint | None" = None,
    ) -> None:
        self.threads = count_threads(n_jobs)
        self.stop = np.zeros(1, np.uint8)
        self._executor, self._checkpoint = executor, checkpoint
        self._tasks = ThreadPoolExecutor(REMOTE_TASKS if executor else self.threads, "mnig")
        self._pieces = ThreadPoolExecutor(self.threads, "mnig-rows")
        self._unfinished: set[int] = set()
        self._bar: Any = None
        self._progress = progress
        self._done = 0

    def __enter__(self) -> Self:
        notebook = "ipykernel" in sys.modules
        terminal = sys.stderr is not None and sys.stderr.isatty()
        if self._progress or (self._progress is None and (notebook or terminal)):
            from tqdm import tqdm

            self._bar = tqdm(unit=" draws", leave=False, delay=0 if self._progress else 1)
        return self

    def __exit__(self, *_: object) -> None:
        self.stop[0] = 1
        self._tasks.shutdown(cancel_futures=True)
        self._pieces.shutdown(cancel_futures=True)
        if self._bar is not None:
            self._bar.close()
        if self._checkpoint is not None:
            self._checkpoint.write()

    def stage(self, text: str, draws: int | None = None) -> None:
        """Name what the progress bar counts from here on."""
        self._done = 0
        if self._bar is not None:
            self._bar.set_description(text, refresh=False)
            self._bar.total, self._bar.n, self._bar.last_print_n = draws, 0, 0

    def count(self, draws: int) -> None:
        self._done += draws

    def map(self, function: Callable[..., T], *items: Iterable[Any]) -> list[T]:
        """Run tasks on the threads. The caller only waits, so it can always take Ctrl-C."""
        tasks = dict(enumerate(zip(*items, strict=True)))
        self._unfinished = set(tasks)

        def run(number: int) -> T:
            try:
                return function(*tasks[number])
            finally:
                self._unfinished.discard(number)

        futures = [self._tasks.submit(run, number) for number in tasks]
        self._show()
        return [self.wait(future, self._show) for future in futures]

    @property
    def has_idle_threads(self) -> bool:
        """Whether each unfinished task could have two threads."""
        return 2 * len(self._unfinished) <= self.threads

    def split(self, function: Callable[..., T], pieces: Iterable[Any]) -> list[T]:
        """Run the pieces of one pass on the threads, from within a task."""
        return list(self._pieces.map(function, pieces))

    def check(self) -> None:
        if self.stop[0]:
            raise Stopped

    def wait(self, future: "Future[T]", meanwhile: Callable[[], None]) -> T:
        try:
            while not wait([future], POLL_SECONDS).done:
                meanwhile()
        finally:
            future.cancel()
        return future.result()

    def _show(self) -> None:
        if self._bar is not None:
            self._bar.update(self._done - self._bar.n)

    def call(self, job: Job, table: "Table", target: "Target", *args: Any) -> tuple[Array, ...]:
        """Return job(a pass over the table, target, *args)."""

        def compute() -> tuple[Array, ...]:
            self.check()
            if self._executor is not None and table.portable:
                future = self._executor.submit(_run_alone, job, table, target, *args)
                return self.wait(future, self.check)
            return job(table.source(target, self), target, *args)

        if self._checkpoint is None:
            return compute()
        return self._checkpoint.remember((job.__name__, table.n, target.key, *args), compute)
