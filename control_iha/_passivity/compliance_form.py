"""All passive compliances of one order, in coordinates that keep them so.

    G(s) = F F^T + C (I + s T)^-1 (C - W L^T)^T,   where   T + T^T = L L^T.

For a held structure W = 0. The states then store the energy |x|^2 / 2, and lose
|L^T x'|^2 / 2 in unit time; by the negative-imaginary lemma every compliance has this
form. For a free one, W W^T / 2 is the mobility of its kept modes, and G is what may be
added to those. C and F are free, and as in `normal_form.py`, any X gives another pair

    T + X L^T + X X^T / 2,   L + X.

A barrier could not do this job. A lightly damped structure is nearly lossless in most
directions at most frequencies, so next to no change of C and D alone is admissible.

A start is a sum of modes, each of which is passive by itself. With the real shapes x
and y, and z = s / omega, a mode that vibrates adds

    (x x^T + (1 + 2 zeta z) y y^T + z (x y^T - y x^T)) / (1 + 2 zeta z + z^2),

and one that creeps adds x x^T / (1 + z). Any stable model's modes are replaced by the
nearest of these. With proportional damping y = 0, and nothing changes. Otherwise the
sum is only a start, whose modes the descent couples.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg as la

from .._linalg.forms import modes
from .._linalg.realization import Realization
from .._linalg.stability import is_safely_stable
from .._optimiser.parametrisation import Tangent, TiedParametrisation
from .._runtime.arrays import NEARLY_FAR, Array, as_scale, semidefinite_factor, times
from .._runtime.tolerances import SAME_NUMBER

# The order times the states in a group is at most this, as the Hessian is dense.
_MOST_COUPLINGS = 2400


class Group(NamedTuple):
    """States that may be coupled, and their columns of L. X is zero elsewhere."""

    states: slice
    losses: slice


@dataclass(frozen=True)
class ComplianceModels(TiedParametrisation):
    """Passive compliances, with [C F], its transpose and blocks of X as parameters."""

    T: Array
    L: Array
    C: Array
    F: Array
    W: Array
    groups: list[Group]

    @cached_property
    def model(self) -> Realization:  # type: ignore[override]
        inverse = np.linalg.inv(self.T)
        B = inverse @ (self.C - self.W @ self.L.T).T
        return Realization(-inverse, B, self.C, self.F @ self.F.T)

    @cached_property
    def places(self) -> list[Array]:
        ports = np.arange(self.C.size + self.F.size).reshape(len(self.C), -1)
        places: list[Array] = [ports, ports.T]
        count = ports.size
        for group in self.groups:
            block = self.L[group]
            places.append(count + np.arange(block.size).reshape(block.shape))
            count += block.size
        return places

    def tangents(self, points: Array) -> list[Tangent]:
        seen, reached = self._sides(points)
        one = np.eye(len(self.F))[None]
        F = np.broadcast_to(self.F, (len(points), *self.F.shape))
        losses = self.W + points[:, None, None] * times(reached, self.L)
        return [
            Tangent(one, np.concatenate([reached, F], axis=2)),
            Tangent(np.concatenate([seen, F], axis=2), one),
            *(
                Tangent(-seen[..., g.states], losses[..., g.losses])
                for g in self.groups
            ),
        ]

    def curvatures(self, points: Array, weights: Array) -> Array:
        """Return those of C Phi C^T, F F^T and X X^T, where Phi = (I + s T)^-1."""
        seen, reached = (np.linalg.norm(side, axis=1) for side in self._sides(points))
        of_x = (weights * np.abs(points)) @ (seen * reached)
        of_c, blocks = [], []
        for group in self.groups:
            T = self.T[group.states, group.states]
            Phi = np.linalg.inv(np.eye(len(T)) + points[:, None, None] * T)
            of_c.append(2 * weights @ np.abs(Phi.diagonal(axis1=1, axis2=2)))
            blocks.append(np.repeat(of_x[group.states], self.L[group].shape[1]))
        of_f = np.full(len(self.F), 2 * weights.sum())
        return np.concatenate(
            [np.tile(np.concatenate([*of_c, of_f]), len(of_f)), *blocks]
        )

    def moved(self, steps: Sequence[Array]) -> Self | None:
        X = np.zeros(self.L.shape)
        for group, step in zip(self.groups, steps[2:], strict=True):
            X[group] = step
        C, F = np.hsplit(np.hstack([self.C, self.F]) + steps[0], [len(X)])
        T = self.T + X @ (self.L + X / 2).T
        moved = replace(self, T=T, L=self.L + X, C=C, F=F)
        try:
            return moved if is_safely_stable(moved.model) else None
        except np.linalg.LinAlgError:
            return None

    def _sides(self, points: Array) -> tuple[Array, Array]:
        """Return C Phi, and the transpose of Phi (C - W L^T)^T.

        Both are made exactly zero at infinity, lest a pinned D hold them too.
        """
        model, is_finite = self.model, (np.abs(points) < NEARLY_FAR)[:, None, None]
        seen = model.output_states(points, -self.C @ model.A)
        return is_finite * seen, is_finite * model.input_states(points)


class Mode(NamedTuple):
    """A passive mode whose `shape` is x - j y. One that creeps has no `zeta`.

    Damping slows a rigid motion by a pole of negative residue, which is passive only
    beside the kept modes. It has a `drag`, which is its row of L at the columns of W.
    """

    omega: float
    zeta: float | None
    shape: Array
    drag: Array | None = None

    @property
    def states(self) -> int:
        return 1 if self.zeta is None else 2

    def gains(self, points: Array) -> Array:
        z = points / self.omega
        rise = z if self.zeta is None else 2 * self.zeta * z + z**2
        return np.asarray(np.linalg.norm(self.shape) ** 2 / np.abs(1 + rise))

    def with_least_peak(self, peak: float, direction: Array) -> Mode:
        """Return the mode off x = 0 and y = 0, where the gradient would vanish."""
        if self.drag is not None:
            return self
        shape, size = self.shape, np.linalg.norm(self.shape)
        least = np.sqrt(peak * min(2 * (self.zeta or 1), 1))
        if size < least:
            shape, size = least * (shape / size if size else direction), least
        if self.zeta is not None and np.linalg.norm(shape.imag) ** 2 < peak:
            shape = _tilted(shape, min(peak / as_scale(size**2), 1 / 4))
        return self._replace(shape=shape)


def passive_modes(model: Realization, W: Array) -> list[Mode]:
    """Return modes with the model's poles, the slowest first."""
    found: list[Mode] = []
    creeping: list[tuple[float, Array]] = []
    opposing: list[tuple[float, Array]] = []
    for pole, residue, count in _residues(model):
        if pole.imag:
            found += _vibrating(pole, residue, count)
            continue
        for size, direction in _strongest(residue.real / -pole.real, count):
            terms = creeping if size >= 0 else opposing
            terms.append((-pole.real, np.sqrt(abs(size)) * direction))
    for rate, shape in opposing:
        idle = Mode(rate, None, 0 * shape)
        found.append(
            _dragging(rate, shape, W) or _overdamped(rate, shape, creeping) or idle
        )
    found += [Mode(rate, None, shape) for rate, shape in creeping]
    return sorted(found, key=lambda mode: (mode.drag is None, mode.omega))


def assembled(
    chosen: list[Mode], W: Array, static: Array, least: float = 0.0
) -> ComplianceModels:
    """Return their sum, with the static correction that brings G(0) to `static`.

    That correction has no eigenvalue below `least`.
    """
    order, (ports, rigid) = sum(mode.states for mode in chosen), W.shape
    T, C = np.zeros((order, order)), np.zeros((ports, order))
    L = np.zeros((order, rigid + len(chosen)))
    ends, row = [(0, 0)], 0
    for column, (omega, zeta, shape, drag) in enumerate(chosen, rigid):
        if drag is None and row - ends[-1][0] >= _MOST_COUPLINGS / order:
            ends.append((row, column))
        if zeta is None:
            L[row, :rigid] = 0 if drag is None else drag
            L[row, column] = np.sqrt(max(2 / omega - L[row] @ L[row], 0))
        else:
            T[row, row + 1], T[row + 1, row] = 1 / omega, -1 / omega
            C[:, row], row = -shape.imag, row + 1
            L[row, column] = np.sqrt(4 * zeta / omega)
        C[:, row], row = shape.real, row + 1
    losses = L @ L.T
    T += np.tril(losses) - np.diag(losses.diagonal()) / 2
    W = np.pad(W, ((0, 0), (0, len(chosen))))
    F = semidefinite_factor(static - C @ (C - W @ L.T).T, least)
    bounds = zip(ends, [*ends[1:], L.shape], strict=True)
    groups = [Group(*map(slice, first, last)) for first, last in bounds if order]
    return ComplianceModels(T, L, C, F, W, groups)


def _residues(model: Realization) -> Iterator[tuple[complex, Array, int]]:
    """Yield each distinct pole in the upper half-plane, its residue, and its count."""
    if model.order == 0:
        return
    poles, B, C = modes(model)
    is_left = np.ones(len(poles), bool)
    for k, pole in enumerate(poles):
        if is_left[k]:
            # The eigenvectors of a repeated pole are arbitrary.
            is_same = is_left & (np.abs(poles - pole) <= 1e-7 * abs(pole))
            is_same &= (poles.imag == 0) == (pole.imag == 0)
            is_left &= ~is_same
            yield complex(pole), C[:, is_same] @ B[is_same], int(is_same.sum())


def _strongest(matrix: Array, count: int) -> Iterator[tuple[float, Array]]:
    """Yield so many eigenpairs of the Hermitian part, then pairs of zeros."""
    hermitian = (matrix + matrix.conj().T) / 2
    # Equal eigenvalues would let rounding errors make real shapes complex.
    if np.abs(hermitian.imag).max() <= SAME_NUMBER * np.abs(hermitian).max():
        hermitian = hermitian.real
    sizes, vectors = la.eigh(hermitian)
    for k in np.argsort(-np.abs(sizes))[:count]:
        yield sizes[k], vectors[:, k]
    for _ in range(count - len(sizes)):
        yield 0.0, np.zeros(len(sizes))


def _vibrating(pole: complex, residue: Array, count: int) -> Iterator[Mode]:
    omega, zeta = abs(pole), -pole.real / abs(pole)
    for size, direction in _strongest(2j * pole.imag * residue / omega**2, count):
        direction = direction * np.exp(-0.5j * np.angle(direction @ direction))
        y_squared = (direction.conj() @ residue @ direction).real / (zeta * omega)
        static = max(size + 2 * zeta**2 * max(y_squared, 0), 0)
        share = y_squared / as_scale(static) - np.linalg.norm(direction.imag) ** 2
        yield Mode(omega, zeta, _tilted(np.sqrt(static) * direction, share))


def _tilted(shape: Array, share: float) -> Array:
    """Return a real shape with a share of its square moved from x to y."""
    return shape * np.exp(1j * np.arcsin(np.sqrt(np.clip(share, 0, 1))))


def _dragging(rate: float, shape: Array, W: Array) -> Mode | None:
    """Return the mode that adds -shape shape^T / (1 + z), if the mobility allows it."""
    drag = 2 * np.linalg.pinv(W) @ shape
    taken = rate * drag @ drag / 2
    if taken > 2.0 or np.linalg.norm(W @ drag) < np.linalg.norm(shape):
        return None
    drag /= np.sqrt(np.maximum(taken, 1))
    return Mode(rate, None, W @ drag / 2, drag)


def _overdamped(
    fast: float, opposed: Array, creeping: list[tuple[float, Array]]
) -> Mode | None:
    """Return a negative residue joined to the likest slower one, which is removed."""

    def unlikeness(k: int) -> float:
        rate, shape = creeping[k]
        own, other = rate * np.outer(shape, shape), fast * np.outer(opposed, opposed)
        return float(la.norm(own - other) / la.norm(own + other))

    slower = [
        k for k, (rate, shape) in enumerate(creeping) if rate < fast and shape.any()
    ]
    if not slower:
        return None
    slow, shape = creeping.pop(min(slower, key=unlikeness))
    size, omega = shape @ shape, np.sqrt(slow * fast)
    negative = min((opposed @ shape) ** 2 / size, size * slow / fast)
    share = (slow * size - fast * negative) / (slow + fast) / (size - negative)
    shape = _tilted(shape * np.sqrt(1 - negative / size), share)
    return Mode(omega, (slow + fast) / (2 * omega), shape)
