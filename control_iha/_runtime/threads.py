"""A temporary limit on BLAS threads, and waits that let Ctrl-C through.

NumPy, SciPy and Slycot each bring a thread pool. On small matrices the idle threads
of one pool spin on the cores that the next one needs.
"""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")


def result_of(future: Future[T]) -> T:
    while not future.done():
        # On Windows a longer wait would hold back Ctrl-C.
        wait([future], timeout=0.2)
    return future.result()


def interruptibly(call: Callable[[], T]) -> T:
    """Return the result of compiled code, run beside the thread that gets signals."""
    if threading.current_thread() is not threading.main_thread():
        return call()
    pool = ThreadPoolExecutor(1)
    try:
        return result_of(pool.submit(call))
    finally:
        pool.shutdown(wait=False)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class _SharedLimit:
    """One limit for the process, in force while any thread asks for it.

    threadpoolctl lets only the thread that set a limit undo it. So a thread that is
    done before the others undoes its own, and has a helper thread set it again.
    """

    def __init__(self) -> None:
        self._lock, self._limit = threading.Lock(), ExitStack()
        self._blocks: Counter[int] = Counter()
        self._owner: int | ThreadPoolExecutor | None = None

    def enter(self) -> None:
        with self._lock:
            if self._owner is None:
                self._set()
                self._owner = threading.get_ident()
            self._blocks[threading.get_ident()] += 1

    def leave(self) -> None:
        own = threading.get_ident()
        with self._lock:
            self._blocks -= Counter([own])
            if self._owner == own and own not in self._blocks:
                self._limit.close()
                self._owner = ThreadPoolExecutor(1) if self._blocks else None
                if self._owner:
                    self._owner.submit(self._set).result()
            elif isinstance(self._owner, ThreadPoolExecutor) and not self._blocks:
                with self._owner as helper:
                    self._owner = None
                    helper.submit(self._limit.close).result()

    def _set(self) -> None:
        self._limit.enter_context(_controller().limit(limits=1, user_api="blas"))


_shared = _SharedLimit()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Use one BLAS thread inside the block."""
    _shared.enter()
    try:
        yield
    finally:
        _shared.leave()
