"""Asking for memory beforehand, for libraries that end the process if it runs out."""

import math
import mmap
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Bytes promised to each thread's work in progress. Counting them in full, although some
# are in use already, errs on the safe side.
_promised: dict[int, int] = {}


@contextmanager
def reserved(size: int, purpose: str) -> Iterator[None]:
    """Raise `MemoryError` unless so many bytes can be had, beside those promised."""
    own = threading.get_ident()
    _promised[own] = size
    try:
        needed = sum(_promised.copy().values())
        if needed > _physical_room() or not _can_allocate(needed):
            raise MemoryError(f"{purpose} needs {needed / 2**30:.2g} GiB")
        yield
    finally:
        del _promised[own]


def _can_allocate(size: int) -> bool:
    """Ask for address space, which meets a process's limits without touching a page."""
    try:
        mmap.mmap(-1, max(size, 1), access=mmap.ACCESS_COPY).close()
    except (OSError, OverflowError):
        return False
    return True


def _physical_room() -> float:
    """Return what Linux could really provide, since it promises more and then kills."""
    room = math.inf
    with suppress(OSError, KeyError, ValueError):
        machine = _table(Path("/proc/meminfo"))
        swap = 1024 * machine["SwapFree:"]
        room = 1024 * machine["MemAvailable:"] + swap
        # A container has a limit of its own; without one the file says "max".
        group = Path("/sys/fs/cgroup")
        limit = int((group / "memory.max").read_text())
        room = min(room, limit - _table(group / "memory.stat")["anon"] + swap)
    return room


def _table(path: Path) -> dict[str, int]:
    rows = map(str.split, path.read_text().splitlines())
    return {row[0]: int(row[1]) for row in rows}
