"""Sparse factorizations: the protocol for users' solvers, and the default one.

The default is rslab's supernodal factorization where that wins, and else SuperLU. rslab
is young, so every solve is checked, and at the first fault SuperLU takes over. It also
ends the process if memory runs out, so its needs are asked for beforehand.
"""

import logging
import os
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any, Protocol

import numpy as np
import scipy.sparse.linalg as sla

from ..._runtime.arrays import Array, Sparse
from ..._runtime.memory import reserved
from ..._runtime.threads import interruptibly

# With fewer entries in a matrix, the analysis costs more than it saves.
_FEWEST_ENTRIES = 50_000
# Smaller factors are made side by side, where more threads would only collide.
HEAVY_ENTRIES = 15_000_000
_BACKWARD_ERROR = 1e-11
_SLOW_SECONDS = 3.0


_INSTALLATION = 'pip install "rslab>=1.14,<2"'
_logger = logging.getLogger("control_iha")
# A forked child has the state of rslab's thread pool, but not its threads, and would
# wait for them for ever.
_thread_options: dict[str, int] = {}


class Factorization(Protocol):
    """What a solver returns. SciPy's `SuperLU` object is one."""

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        """Solve with the matrix ("N") or with its plain transpose ("T")."""


Solver = Callable[[Sparse], Factorization]


class SingularMatrixError(np.linalg.LinAlgError):
    """The default solver met a zero pivot."""


def superlu(matrix: Sparse) -> Factorization:
    """Return SuperLU's factors, with options that suit the matrix."""
    options = {}
    if matrix.nnz and _suits_diagonal_pivots(matrix):
        # Relaxed supernodes must be off: with this ordering they cost minutes.
        options = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0.01,
            "options": {"SymmetricMode": True},
        }
    try:
        return sla.splu(matrix, relax=1, panel_size=4, **options)
    except RuntimeError as error:
        if "malloc" in str(error).lower():
            raise MemoryError("in a sparse factorization") from error
        if "singular" not in str(error):
            raise
        raise SingularMatrixError(str(error)) from None


def _suits_diagonal_pivots(matrix: Sparse) -> bool:
    """Whether a symmetric ordering will survive pivoting, or fill in disastrously."""
    largest = abs(matrix).max(axis=0).toarray().ravel()
    is_strong = np.abs(matrix.diagonal()) > 0.1 * largest
    return bool(is_strong.mean() > 0.999)


def _avoid_inherited_threads() -> None:
    if "rslab" in sys.modules:
        _thread_options["threads"] = 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_avoid_inherited_threads)


class DefaultSolver:
    """Factors matrices of one pattern, which it analyses once in each process."""

    def __init__(self, is_symmetric: bool) -> None:
        self.is_symmetric, self.has_failed = is_symmetric, False
        self._lock = threading.Lock()
        self._analysis: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return DefaultSolver, (self.is_symmetric,)

    def __call__(self, matrix: Sparse) -> Factorization:
        if analysis := self._analysed(matrix):
            try:
                return _Checked(self, analysis, matrix)
            # A panic of the Rust core is no Exception.
            except BaseException as error:
                self.give_up(error)
        started = time.perf_counter()
        factors = superlu(matrix)
        if time.perf_counter() - started > _SLOW_SECONDS and _rslab() is None:
            _hint_at_the_fast_extra()
        return factors

    def factor_entries(self, matrix: Sparse) -> int:
        """Return the size of the factors, or 0 if that is not known beforehand."""
        analysis = self._analysed(matrix)
        return int(analysis.factor_nnz) if analysis else 0

    def give_up(self, error: BaseException) -> None:
        if isinstance(error, KeyboardInterrupt | SystemExit | MemoryError):
            raise error
        self.has_failed = True
        _logger.info("rslab failed (%s), so SuperLU takes over", error)

    def _analysed(self, matrix: Sparse) -> Any:
        if self.has_failed or matrix.nnz < _FEWEST_ENTRIES or not (rslab := _rslab()):
            return None
        with self._lock:
            if self._analysis is None:
                try:
                    path = "ldlt" if self.is_symmetric else "lu"
                    # The analysis takes up to about 600 bytes for each entry.
                    with reserved(600 * matrix.nnz, "a sparse analysis"):
                        self._analysis = interruptibly(
                            partial(rslab.analyze, matrix, path, **_thread_options)
                        )
                except BaseException as error:
                    self.give_up(error)
        return self._analysis


class _Checked:
    """rslab's factors of one matrix, or SuperLU's once those have failed."""

    def __init__(self, solver: DefaultSolver, analysis: Any, matrix: Sparse) -> None:
        self._solver, self._matrix = solver, matrix
        is_heavy = analysis.factor_nnz > HEAVY_ENTRIES
        threads = _thread_options.get("threads", None if is_heavy else 1)
        plan = analysis.memory_plan(matrix.dtype.name, 16, threads=threads)
        with reserved(plan["peak_bytes"], "a sparse factorization"):
            factor = partial(analysis.factor, matrix, threads=threads)
            self._factors = interruptibly(factor)
        self._size = np.abs(matrix.data).max()
        self._fallback: Factorization | None = None

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        if self._fallback is None:
            try:
                return self._refined(rhs, trans)
            except BaseException as error:
                self._solver.give_up(error)
            self._factors, self._fallback = None, superlu(self._matrix)
        return self._fallback.solve(rhs, trans)

    def _refined(self, rhs: Array, trans: str) -> Array:
        matrix = self._matrix if trans == "N" else self._matrix.T
        x = self._solved(rhs, trans)
        for attempts_left in (2, 1, 0):
            # One mixture of the columns, each in its own units, shows a fault in any.
            sizes = self._size * np.abs(x).max(axis=0) + np.abs(rhs).max(axis=0)
            mixture = np.linspace(1, 2, len(sizes)) / np.where(sizes > 0, sizes, 1)
            if np.abs(matrix @ (x @ mixture) - rhs @ mixture).max() <= _BACKWARD_ERROR:
                return x
            if attempts_left:
                x = x + self._solved(rhs - matrix @ x, trans)
        raise ArithmeticError("a solve left too large a residual")

    def _solved(self, rhs: Array, trans: str) -> Array:
        if trans == "N":
            return np.asarray(self._factors.solve_many(np.ascontiguousarray(rhs)))
        columns = np.ascontiguousarray(rhs.T)
        return np.column_stack([self._factors.solve_transpose(b) for b in columns])


def _rslab() -> Any:
    """Return the module, or None if it is absent or cannot be used."""
    try:
        rslab = import_module("rslab")
    except ImportError as error:
        if not (isinstance(error, ModuleNotFoundError) and error.name == "rslab"):
            _warn_of_an_unusable_rslab(f"cannot be imported ({error})")
        return None
    version = getattr(rslab, "__version__", "1.14")
    major, minor = map(int, re.findall(r"\d+", version)[:2])
    # Version 2 has one thread pool for the process, which a forked child cannot avoid.
    if major != 1 or minor < 14:
        _warn_of_an_unusable_rslab(f"has the version {version}")
        return None
    return rslab


@cache
def _warn_of_an_unusable_rslab(fault: str) -> None:
    warnings.warn(
        f"the installed rslab {fault}, so control_iha uses SuperLU, which is several "
        f"times slower on three-dimensional models; run {_INSTALLATION}",
        stacklevel=1,
    )


@cache
def _hint_at_the_fast_extra() -> None:
    _logger.warning(
        "a sparse factorization was slow; %s, which is this package's extra 'fast', "
        "makes those of three-dimensional models several times quicker",
        _INSTALLATION,
    )
