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
# For cgroup v2 and v1: the limit's file, and the row of memory that cannot be freed.
_CONTAINER_LIMITS = {
    "sys/fs/cgroup/memory.max": "anon",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "total_rss",
}
_UNREADABLE = OSError, KeyError, ValueError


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
    """Whether the process may have so much address space. No page is touched."""
    try:
        mmap.mmap(-1, max(size, 1), access=mmap.ACCESS_COPY).close()
    except (OSError, OverflowError):
        return False
    return True


def _physical_room(root: Path = Path("/")) -> float:
    """Return what Linux could really provide, since it promises more and then kills."""
    try:
        machine = _table(root / "proc/meminfo")
        rooms, swap = [1024 * machine["MemAvailable:"]], 1024 * machine["SwapFree:"]
    except _UNREADABLE:
        return math.inf
    for limit, used in _CONTAINER_LIMITS.items():
        # Without a limit of its own, a container's file says "max".
        with suppress(*_UNREADABLE):
            usage = _table((root / limit).with_name("memory.stat"))[used]
            rooms.append(int((root / limit).read_text()) - usage)
    return min(rooms) + swap


def _table(path: Path) -> dict[str, int]:
    rows = map(str.split, path.read_text().splitlines())
    return {row[0]: int(row[1]) for row in rows}
