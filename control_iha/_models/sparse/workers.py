"""Independent factorizations, run in turn, in threads, or by a user's executor."""

import os
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
)
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..._runtime.threads import result_of, serial_blas
from .pencil import MatrixPolynomial
from .solvers import HEAVY_ENTRIES

T = TypeVar("T")

# SuperLU releases the GIL. Below this size threads do not pay; above the other, two
# factorizations at once would take too much memory.
_THREADED_ORDERS = range(5_000, 1_500_000)
_MOST_WORKERS = 32

# In a worker process: the last pencil that it was sent, under its token.
_received: dict[str, MatrixPolynomial] = {}


class Workers:
    """Runs `task(pencil, *arguments)` for several sets of arguments."""

    def __init__(self, pencil: MatrixPolynomial, executor: Executor | None) -> None:
        self.pencil, self._executor = pencil, executor
        self._token, self._has_sent = uuid.uuid4().hex, False

    @cached_property
    def count(self) -> int:
        """How many factorizations a round takes: two, unless an executor has more.

        Heavy ones cannot run side by side, and each may turn out to be the last.
        """
        if self._executor is None and self._factor_entries > HEAVY_ENTRIES:
            return 1
        # The Executor interface does not tell. Pools share one attribute by convention,
        # and a cluster's executor has a client.
        pool = getattr(self._executor, "_max_workers", 0)
        client = getattr(self._executor, "_client", None)
        cluster: dict[str, int] = getattr(client, "nthreads", dict)()
        return int(np.clip(pool or sum(cluster.values()), 2, _MOST_WORKERS))

    @property
    def is_filling(self) -> bool:
        """Whether the factors are known to fill in as those of a solid do."""
        # The factors of plane meshes have a few dozen entries a row.
        return self._factor_entries > 100 * self.pencil.order

    @property
    def _fits_twice(self) -> bool:
        """Whether two factorizations at once are worth their memory."""
        is_light = self._factor_entries <= HEAVY_ENTRIES
        has_cores = (os.cpu_count() or 1) > 1
        return is_light and has_cores and self.pencil.order in _THREADED_ORDERS

    @cached_property
    def _factor_entries(self) -> int:
        pencil = self.pencil
        if pencil.solver:
            return 0
        return pencil.default_solver.factor_entries(pencil.matrix(1.0))

    def map(self, task: Callable[..., T], jobs: Sequence[tuple[Any, ...]]) -> list[T]:
        if isinstance(self._executor, ThreadPoolExecutor):
            return self._in_threads(self._executor, task, jobs)
        if self._executor is not None:
            return self._remotely(self._executor, task, jobs)
        # A user's solver is not assumed to be safe in threads.
        if self.pencil.solver or self.pencil.order < _THREADED_ORDERS.start:
            return [task(self.pencil, *job) for job in jobs]
        # Waiting for a thread also lets Ctrl-C through in the middle of a factoring.
        pool = ThreadPoolExecutor(2 if self._fits_twice else 1)
        try:
            return self._in_threads(pool, task, jobs)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def ahead(self, task: Callable[[complex], T], points: list[complex]) -> Iterator[T]:
        """Yield a task's result at each point. The next may be made meanwhile."""
        if self.pencil.solver or not self._fits_twice:
            yield from map(task, points)
            return
        pool = ThreadPoolExecutor(2)
        try:
            futures = deque(pool.submit(task, point) for point in points[:1])
            for k in range(len(points)):
                futures.extend(pool.submit(task, z) for z in points[k + 1 : k + 2])
                yield result_of(futures.popleft())
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _in_threads(
        self, pool: Executor, task: Callable[..., T], jobs: Sequence[tuple[Any, ...]]
    ) -> list[T]:
        with serial_blas():
            return _gather([pool.submit(task, self.pencil, *job) for job in jobs])

    def _remotely(
        self,
        executor: Executor,
        task: Callable[..., T],
        jobs: Sequence[tuple[Any, ...]],
    ) -> list[T]:
        """Return the results. The matrices go only to workers that may lack them."""

        def run(
            indices: Sequence[int], pencil: MatrixPolynomial | None
        ) -> dict[int, Any]:
            futures = [
                executor.submit(_run_remotely, self._token, pencil, task, jobs[index])
                for index in indices
            ]
            return dict(zip(indices, _gather(futures), strict=True))

        try:
            results = run(range(len(jobs)), None if self._has_sent else self.pencil)
            self._has_sent = True
            results |= run([i for i, r in results.items() if r is None], self.pencil)
        except Exception as error:
            # Dask's KilledWorker shares no base class with the standard library's.
            is_death = isinstance(error, BrokenExecutor | CancelledError)
            if not (is_death or type(error).__name__ == "KilledWorker"):
                raise
            raise RuntimeError(
                "a worker of the executor died or was shut down during a "
                "factorization, most often for lack of memory; use fewer workers "
                "with more memory each, or call again without an executor"
            ) from error
        return list(results.values())


def _gather(futures: list[Future[T]]) -> list[T]:
    try:
        return [result_of(future) for future in futures]
    finally:
        for future in futures:
            future.cancel()


def _run_remotely(
    token: str,
    pencil: MatrixPolynomial | None,
    task: Callable[..., T],
    job: tuple[Any, ...],
) -> T | None:
    if pencil is not None:
        _received.clear()
        _received[token] = pencil
    pencil = pencil or _received.get(token)
    with serial_blas():
        return None if pencil is None else task(pencil, *job)
