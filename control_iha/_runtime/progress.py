"""Progress of a run: a bar for people, and log records for the details."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

_PATIENCE_SECONDS = 2.0

_logger = logging.getLogger("control_iha")
# Nothing is printed unless the caller has set up logging.
_logger.addHandler(logging.NullHandler())


@dataclass
class _Account:
    """A bar, the end of the running portion on it, and the length of a unit."""

    bar: Any
    end: float = 1.0
    unit: float = 0.0

    def move_to(self, place: float) -> None:
        self.bar.update(max(min(place, self.end) - self.bar.n, 0))


_account: ContextVar[_Account | None] = ContextVar("control_iha_bar", default=None)


@contextmanager
def progress_bar(title: str, progress: bool | None) -> Iterator[None]:
    """Show the share of its budget that the block has spent.

    `None` means if someone is waiting.
    """
    if not (_has_audience() if progress is None else progress):
        yield
        return
    # Without ipywidgets, tqdm.auto would fall back to text as well, but with a warning.
    tqdm = import_module("tqdm.auto" if find_spec("ipywidgets") else "tqdm").tqdm

    with tqdm(
        desc=title,
        total=1.0,
        delay=_PATIENCE_SECONDS if progress is None else 0,
        bar_format="{desc}: {percentage:3.0f}%|{bar:20}| [{elapsed}]{postfix}",
        miniters=0,
        leave=False,
    ) as bar:
        token = _account.set(_Account(bar))
        try:
            yield
        finally:
            _account.reset(token)


@contextmanager
def portion(share: float = 0.5) -> Iterator[None]:
    """Give the block a share of what is left of the bar, or of the outer portion.

    Half suits any step of which it is not known how many will follow.
    """
    outer = _account.get()
    if outer is None:
        yield
        return
    inner = _Account(outer.bar, outer.bar.n + share * (outer.end - outer.bar.n))
    token = _account.set(inner)
    try:
        yield
        inner.move_to(inner.end)
    finally:
        _account.reset(token)


@contextmanager
def budget(work: float) -> Iterator[None]:
    """Let the rest of the portion stand for so much work, as `advance` counts it."""
    with portion(1.0):
        if account := _account.get():
            account.unit = (account.end - account.bar.n) / work
        yield


def advance(message: str, *values: object, work: float = 0.0) -> None:
    """Record one finished step, described as for `logging`."""
    _logger.debug(message, *values)
    if account := _account.get():
        account.bar.set_postfix_str(message % values, refresh=False)
        account.move_to(account.bar.n + work * account.unit)


def _has_audience() -> bool:
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
