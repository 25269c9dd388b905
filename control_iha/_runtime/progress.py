"""Progress of a run: a bar for people, and log records for the details."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from importlib.util import find_spec
from typing import Any

_PATIENCE_SECONDS = 2.0

_logger = logging.getLogger("control_iha")
_bar: ContextVar[Any] = ContextVar("control_iha_progress_bar", default=None)


@contextmanager
def progress_bar(title: str, progress: bool | None) -> Iterator[None]:
    """Show the steps taken inside the block; `None` means if someone is waiting."""
    if not (_has_audience() if progress is None else progress):
        yield
        return
    # Without ipywidgets, tqdm.auto would fall back to text as well, but with a warning.
    tqdm = import_module("tqdm.auto" if find_spec("ipywidgets") else "tqdm").tqdm

    # The algorithms are adaptive, so there is no total to count towards.
    with tqdm(
        desc=title,
        delay=_PATIENCE_SECONDS if progress is None else 0,
        bar_format="{desc}: {n_fmt} steps [{elapsed}]{postfix}",
        miniters=1,
        leave=False,
    ) as bar:
        token = _bar.set(bar)
        try:
            yield
        finally:
            _bar.reset(token)


def advance(message: str, *values: object) -> None:
    """Record one finished step, described as for `logging`."""
    _logger.debug(message, *values)
    bar = _bar.get()
    if bar is not None:
        bar.set_postfix_str(message % values, refresh=False)
        bar.update()


def _has_audience() -> bool:
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
