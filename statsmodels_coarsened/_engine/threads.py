"""Run work on blocks in threads, in a fixed order, with progress and a clean interrupt."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

_DEFAULT_THREAD_CAP = 8  # more threads than this mostly wait for the GIL
_QUIET_SECONDS = 2.0
_REDRAW_SECONDS = 0.2


@cache
def _blas() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # only speed depends on it
        return None
    return ThreadpoolController().select(user_api="blas")


class _OneBlasThread:
    """Hold BLAS at one thread while any computation runs; the last to finish restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0 and _blas() is not None:
                self._limit = _blas().limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0 and self._limit is not None:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


@cache
def _keep_scratch_memory() -> None:
    """glibc hands freed arrays back to the system unless it has once freed a larger one.

    Without this, a third of the time goes to faulting the same scratch pages in again.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def _available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Runner:
    """Threads and the progress bar. `disp=None` shows the bar on long interactive runs only."""

    def __init__(self, n_jobs: int | None = None, disp: bool | None = False) -> None:
        if n_jobs is None:
            n_jobs = min(_available_cores(), _DEFAULT_THREAD_CAP)
        self.n_jobs = _available_cores() if n_jobs == -1 else n_jobs
        self.stage = ""
        self._disp = disp
        self._pool: ThreadPoolExecutor | None = None
        self._next_draw = np.inf
        self._drawn = False

    @contextmanager
    def working(self, stage: str = "") -> Iterator[None]:
        """Enclose a computation. Floating-point faults are silenced: callers check results."""
        self.stage = stage or self.stage
        if self._pool is not None:
            yield
            return
        if self._disp:
            self._next_draw = 0.0
        elif self._disp is None and _someone_is_watching():
            self._next_draw = time.monotonic() + _QUIET_SECONDS
        _keep_scratch_memory()
        self._pool = pool = ThreadPoolExecutor(self.n_jobs)
        try:
            with _one_blas_thread, np.errstate(all="ignore"):
                yield
        finally:
            self._pool, self._next_draw = None, np.inf
            pool.shutdown(cancel_futures=True)
            if self._drawn:
                print(file=sys.stderr)
                self._drawn = False

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """Yield work(item) in order. Few results wait at a time, which bounds memory."""
        with self.working():
            for done, result in enumerate(self._results(work, items), 1):
                self._draw(done / len(items))
                yield result

    def _results(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        if self._pool is None or self.n_jobs == 1 or len(items) == 1:
            yield from map(work, items)
            return

        def quietly(item: Item) -> Result:
            with np.errstate(all="ignore"):
                return work(item)

        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(self._pool.submit(quietly, item))
            if len(pending) > 3 * self.n_jobs:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def _draw(self, share: float) -> None:
        if (now := time.monotonic()) >= self._next_draw or (self._disp and share == 1):
            bar = ("#" * round(20 * share)).ljust(20, ".")
            print(f"\r{self.stage:<36} [{bar}] {share:4.0%}", end="", file=sys.stderr, flush=True)
            self._next_draw, self._drawn = now + _REDRAW_SECONDS, True
