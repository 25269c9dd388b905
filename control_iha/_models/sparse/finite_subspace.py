"""The projector that rids a large pencil of its infinite poles, up to index 3.

Take s far beyond every finite pole, and T = s (s E - A)^-1 E. Then T is nearly the
identity on the finite poles' subspace, and T^3 vanishes on the infinite poles'. So T^4
times a few terms of the series of T^-4 about the identity projects on the first.
"""

from dataclasses import replace
from math import comb

from control_iha._models.sparse.pencil import Pencil
from control_iha._runtime.arrays import Array

# One power more than the index also damps the huge poles that rounding has made.
_POWER = 4
# With half as many terms, no horizon may make a projector, which costs a dense form.
_TERMS = 8


class FiniteSubspace:
    """One factorization, and the projections that it serves."""

    def __init__(self, pencil: Pencil, point: float) -> None:
        self._pencil, self._point = pencil, point
        self._resolvent = replace(pencil, solver=None).at(point)

    def project(self, x: Array) -> Array:
        return self._apply_t(self._all_but_the_last_t(x, False), False)

    def finite_pencil(self) -> Pencil:
        """Return the pencil whose B and C touch only finite poles; D has the rest."""
        pencil, solve = self._pencil, self._resolvent.solve
        x, y = solve(pencil.B), solve(pencil.C.T, transposed=True)
        right = self._all_but_the_last_t(x, False)
        left = self._all_but_the_last_t(y, True)
        D = pencil.D + pencil.C @ (x - self._apply_t(right, False))
        B, C = self._point * (pencil.E @ right), self._point * (pencil.E.T @ left).T
        return replace(pencil, B=B, C=C, D=D)

    def _all_but_the_last_t(self, x: Array, transposed: bool) -> Array:
        total = x
        for power in range(1, _TERMS):
            x = x - self._apply_t(x, transposed)
            total = total + comb(_POWER - 1 + power, power) * x
        for _ in range(_POWER - 1):
            total = self._apply_t(total, transposed)
        return total

    def _apply_t(self, x: Array, transposed: bool) -> Array:
        E = self._pencil.E.T if transposed else self._pencil.E
        return self._point * self._resolvent.solve(E @ x, transposed=transposed)
