"""A temporary limit on BLAS threads.

NumPy, SciPy and Slycot each bring a thread pool. On small matrices the idle threads
of one pool spin on the cores that the next one needs.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Use one BLAS thread inside the block.

    The setting belongs to the process, so among overlapping blocks in several threads
    the first sets it and the last restores it.
    """
    global _holders
    with _lock:
        if _holders == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.close()
