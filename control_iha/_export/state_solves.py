"""Solves with s E - A that give the user's own states, and not only a response."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from .._linalg.scaling import equilibrating_scales
from .._models.sparse.descriptor import is_regular
from .._models.sparse.pencil import MatrixPolynomial, Pencil, Resolvent
from .._models.sparse.structure import Structure
from .._models.sparse.workers import Workers
from .._runtime.arrays import (
    ROOT_TINY,
    UNROUND,
    Array,
    Sparse,
    power_of_two,
    real_times,
)
from .._runtime.tolerances import ENTRY_ROUNDING

#: Takes right-hand sides, and whether to solve with the plain transpose.
Solve = Callable[[Array, bool], Array]


class StateSolves:
    """Solves in evened units. A structure is factored at half the size."""

    def __init__(
        self, pencil: Pencil, typical: float, structure: Structure | None = None
    ) -> None:
        self.pencil, self._structure = pencil, structure
        rows, columns = equilibrating_scales((structure or pencil).matrix(typical))
        self._scaled: MatrixPolynomial
        if structure:
            rows = columns = power_of_two(np.sqrt(rows * columns))
            self._scaled = structure.transformed(sp.diags_array(rows))
        else:
            self._scaled = pencil.scaled(rows, columns)
        self._scales = rows[:, None], columns[:, None]
        self.workers = Workers(self._scaled, None)

    def at(self, point: complex) -> Solve:
        resolvent = self._scaled.at(point)
        solve = partial(self._refined, resolvent, abs(resolvent.matrix))
        if self._structure is None:
            return solve
        return partial(_by_positions, self._structure, point, solve)

    @cached_property
    def to_dual(self) -> Sparse | None:
        """For a reciprocal model, what turns its states into its transpose's."""
        B, C, structure = self.pencil.B, self.pencil.C, self._structure
        if structure is None:
            is_reciprocal = np.array_equal(C.T, B) and self.pencil.is_symmetric
            return sp.eye_array(len(B)) if is_reciprocal else None
        half = len(B) // 2
        is_collocated = np.array_equal(C.T, np.roll(B, half, 0)) and not B[:half].any()
        if not (is_collocated and self._scaled.is_symmetric):
            return None
        blocks = [[structure.damping, structure.M], [sp.eye_array(half), None]]
        return sp.block_array(blocks)

    def pole_of(self, state: Array, estimate: complex) -> complex:
        """Return an improved Ritz value, given its vector.

        A structure's first-order form is far from normal, so its Ritz values may be
        unstable. Its Rayleigh functional cannot be, if the matrices are definite.
        """
        if self._structure is None:
            return estimate
        q, coefficients = np.split(state, 2)[0], self._structure.coefficients
        roots = np.roots([q.conj() @ (P @ q) for P in coefficients[::-1]])
        return complex(min(roots, key=lambda z: abs(z - estimate), default=estimate))

    def _refined(
        self, resolvent: Resolvent, magnitudes: Sparse, rhs: Array, transposed: bool
    ) -> Array:
        rows, columns = self._scales[::-1] if transposed else self._scales
        matrix = resolvent.matrix.T if transposed else resolvent.matrix
        rhs = rows * rhs
        x = resolvent.solve(rhs, transposed=transposed)
        # One mixture of the columns, each in its own units, shows a fault in any.
        mixture = np.linspace(1, 2, x.shape[1]) / (np.abs(x).max(axis=0) + ROOT_TINY)
        terms = (magnitudes.T if transposed else magnitudes) @ (np.abs(x) @ mixture)
        terms += np.abs(rhs) @ mixture
        if np.any(
            np.abs(rhs @ mixture - matrix @ (x @ mixture)) > ENTRY_ROUNDING * terms
        ):
            x += resolvent.solve(rhs - matrix @ x, transposed=transposed)
        return columns * x


def without_feedthrough(
    pencil: Pencil, fastest: float, structure: Structure | None = None
) -> Pencil:
    """Return the pencil less what a singular E passes straight through to the unknowns.

    For an s far beyond the rates that matter, T = s E (s E - A)^-1 is nearly the
    identity at finite poles, and its cube vanishes at infinite ones, up to index 3. In
    4 T^3 - 3 T^4 the first-order error cancels.
    """
    if is_regular(pencil.E):
        return pencil
    # Modes far faster than those that matter count as instantaneous.
    far = 1e5 * UNROUND * fastest
    solve = StateSolves(pencil, far, structure).at(far)

    def finite(x: Array, E: Sparse, transposed: bool) -> Array:
        for _ in range(3):
            x = far * (E @ solve(x, transposed))
        return 4 * x - 3 * far * (E @ solve(x, transposed))

    B, C = finite(pencil.B, pencil.E, False), finite(pencil.C.T, pencil.E.T, True).T
    return replace(pencil, B=B, C=C)


def _by_positions(
    structure: Structure, s: complex, solve: Solve, rhs: Array, transposed: bool
) -> Array:
    """Return x of [s I, -I; K, s M + damping] x = (f, g), or of its transpose."""
    s, (f, g) = s if s.imag else s.real, np.split(rhs, 2)
    M, damping = structure.M, structure.damping
    if transposed:
        x = solve(f + s * g, True)
        return np.vstack([s * real_times(M.T, x) + real_times(damping.T, x) - g, x])
    x = solve(g + s * real_times(M, f) + real_times(damping, f), False)
    return np.vstack([x, s * x - f])
