"""Run work on blocks in threads, in a fixed order, with progress and a clean interrupt."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_DEFAULT_THREAD_CAP = 8  # more threads than this mostly wait for the GIL


@cache
def _blas() -> ThreadpoolController:
    """Find the loaded BLAS libraries, which is too slow to do for every fit."""
    return ThreadpoolController().select(user_api="blas")


class _OneBlasThread:
    """Holds BLAS at one thread while any computation runs; the last to finish restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limits = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limits.enter_context(_blas().limit(limits=1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limits.close()


_one_blas_thread = _OneBlasThread()


@cache
def _keep_scratch_memory() -> None:
    """Make glibc keep freed arrays, which it does once it has freed a larger one.

    Without this, a third of the time goes to faulting the same scratch pages in again.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def _available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Computation(NamedTuple):
    """What the outermost `Runner.working` sets up."""

    pool: ThreadPoolExecutor
    progress: Progress


class Runner:
    """Runs work on blocks with `n_jobs` threads. Several callers' threads may share one."""

    def __init__(self, n_jobs: int | None = None, disp: bool | None = False) -> None:
        if n_jobs is None:
            n_jobs = min(_available_cores(), _DEFAULT_THREAD_CAP)
        self.n_jobs = _available_cores() if n_jobs == -1 else n_jobs
        self._disp = disp
        self._running: dict[int, _Computation] = {}  # by the calling thread

    def announce(self, stage: str) -> None:
        """Name what the progress bar is measuring from now on."""
        if stage and (computation := self._running.get(threading.get_ident())):
            computation.progress.stage = stage

    @contextmanager
    def working(self, stage: str = "") -> Iterator[_Computation]:
        """Enclose a computation. Floating-point faults are silenced: callers check results."""
        caller = threading.get_ident()
        if caller in self._running:
            self.announce(stage)
            yield self._running[caller]
            return
        _keep_scratch_memory()
        pool, progress = ThreadPoolExecutor(max(self.n_jobs - 1, 1)), Progress(self._disp)
        self._running[caller] = _Computation(pool, progress)
        try:
            self.announce(stage)
            with _one_blas_thread, np.errstate(all="ignore"):
                yield self._running[caller]
        finally:
            del self._running[caller]
            pool.shutdown(cancel_futures=True)
            progress.close()

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """Yield work(item) in order. Few results wait at a time, which bounds memory."""
        with self.working() as (pool, progress):
            for done, result in enumerate(self._results(pool, work, items), 1):
                progress.report(done, len(items))
                yield result

    def rounds(self, stage: str, count: int) -> Iterator[int]:
        """Count the rounds of a loop. The progress bar shows them, and not the passes inside."""
        with self.working() as (_, progress), progress.counting(stage, count) as report:
            for done in range(count):
                yield done
                report(done + 1)

    def _results(
        self, pool: ThreadPoolExecutor, work: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        if self.n_jobs == 1 or len(items) == 1:
            yield from map(work, items)
            return

        def quietly(item: Item) -> Result:
            with np.errstate(all="ignore"):
                return work(item)

        def finish_first() -> Result:
            """Return the first pending result, and meanwhile do what no helper has begun."""
            for position, (item, future) in enumerate(list(pending)):
                if pending[0][1].done():
                    break
                if future.cancel():
                    pending[position] = item, _finished(work(item))
            return pending.popleft()[1].result()

        pending: deque[tuple[Item, Future[Result]]] = deque()
        for item in items:
            try:
                pending.append((item, pool.submit(quietly, item)))
            except RuntimeError:  # no thread may start once the main one has ended
                pending.append((item, _finished(work(item))))
            if len(pending) > 3 * self.n_jobs:
                yield finish_first()
        while pending:
            yield finish_first()


def _finished(result: Result) -> Future[Result]:
    future: Future[Result] = Future()
    future.set_result(result)
    return future
