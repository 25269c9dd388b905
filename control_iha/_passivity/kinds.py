"""Passivity: by how much a response violates it, and a proof that a model has it.

Two kinds bound Re(u^H G v) for unit vectors: a scattering matrix by 1 for all u and v,
and an impedance by 0 for u = -v. So the passive responses are a convex set, and each
such pair of vectors gives a half-space that holds it. The third kind is a compliance,
from forces to displacements. Power is force times velocity, so s G(s) must be passive:

    j (G - G^H) >= 0 at every positive frequency,   and   D >= 0.

Such a G is also called negative imaginary (Lanzon and Petersen, IEEE Trans. Automatic
Control 53, 2008). The first condition makes G(0) and D symmetric.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import scipy.linalg as la

from .._linalg.frequencies import (
    WHOLE_AXIS,
    Band,
    Peaks,
    distinct,
    local_maxima,
    refine_maxima,
    resolving_grid,
)
from .._linalg.realization import Realization
from .._runtime.arrays import (
    FAR,
    NEARLY_FAR,
    ROOT_TINY,
    Array,
    adjoint,
    as_scale,
    semidefinite_factor,
)
from .._runtime.tolerances import RESPONSE_ROUNDING

#: A result is passive if it violates that by no more than this share of its size.
PROVED = 100 * RESPONSE_ROUNDING
#: In an input, which may be ill-conditioned, so may those below this share be.
FORGIVEN = 1e-9
_MOST_LEVELS = 8


class Faces(NamedTuple):
    """For each response, Re(u^H G v) less its bound, with u and v as columns."""

    violations: Array
    lefts: Array
    rights: Array


class Passivity(ABC):
    """A kind of passivity. A violation is a distance; a negative one is a margin."""

    #: How a warning words a violation.
    finding: ClassVar[str]
    #: A bounded response has no units, and no lossless poles.
    is_bounded: ClassVar[bool]
    #: Whether a response may have a term in s.
    may_rise: ClassVar[bool]
    #: A model that violates it by less than this share is taken as it is, and mended.
    forgiven: ClassVar[float] = FORGIVEN

    @abstractmethod
    def violations(self, points: Array, values: Array) -> Array:
        """Return the worst violation of the response at each point."""

    @abstractmethod
    def nearest(self, points: Array, values: Array) -> Array:
        """Return the passive values that are nearest to these, at real points."""

    @abstractmethod
    def size(self, values: Array) -> float:
        """Return the scale of responses like these, to judge rounding errors by."""

    @abstractmethod
    def _singular_at(self, model: Realization, level: float) -> Realization:
        """Return a system that has a zero wherever some violation is at this level."""

    def is_nearly_met(self, model: Realization) -> bool:
        return self.worst(model).height <= self.forgiven * self.size_of(model)

    def size_of(self, model: Realization) -> float:
        return self.size(model(1j * resolving_grid(model.poles)))

    def worst(self, model: Realization, band: Band = WHOLE_AXIS) -> Peaks:
        """Return the local maxima of the violation, as a resolving grid shows them."""
        omega = band.restrict(resolving_grid(model.poles))
        return self._maxima(model, omega)

    def proved_worst(self, model: Realization) -> Peaks:
        """Return the largest violation at any frequency, by a test without a grid.

        An eigenproblem gives every frequency at which a level is crossed. Between two
        of them the violation stays on one side, so one value tells which. The level
        rises until nothing is above it (Boyd and Balakrishnan, 1990).
        """
        peaks = self.worst(model)
        rounding = RESPONSE_ROUNDING / 10 * self.size_of(model)
        for _ in range(_MOST_LEVELS):
            omega = self.test_frequencies(model, peaks.height + rounding)
            found = self._maxima(model, np.append(omega, peaks.omega))
            if found.height <= peaks.height + rounding:
                break
            peaks = found
        return peaks

    def test_frequencies(self, model: Realization, level: float) -> Array:
        """Return frequencies, one of which shows any violation above a level.

        Rounding moves zeros off the axis, so every zero is taken for a crossing.
        """
        size = self.size(model(1j * np.append(np.abs(model.poles), 0)))
        zeros = _zeros(self._singular_at(model, level), size)
        edges = np.unique(np.concatenate([[0], np.abs(zeros.imag), np.abs(zeros)]))
        beyond = 2 * edges[-1:], [0, FAR]
        return np.unique(np.concatenate([(edges[1:] + edges[:-1]) / 2, *beyond]))

    def _maxima(self, model: Realization, omega: Array) -> Peaks:
        omega = omega[distinct(omega)]
        values = model(1j * omega)
        heights = self.violations(1j * omega, values)
        resolution = 1e-15 * self.size(values)
        return refine_maxima(
            self.along(model), omega, heights, local_maxima(heights), resolution
        )

    def along(self, model: Realization) -> Callable[[Array], Array]:
        """Return a model's violation as a function of frequency."""
        return lambda omega: self.violations(1j * omega, model(1j * omega))


class HalfSpaces(Passivity):
    """A kind whose set is the same at every frequency, and is kept by projections."""

    @abstractmethod
    def faces(self, values: Array) -> Faces:
        """Return the nearest half-spaces for a stack of responses, the worst first."""

    @abstractmethod
    def cross_power(self, first: Array, second: Array) -> Array:
        """Return R, such that power flows in as 2 x^T R v besides what each takes.

        The input is x + v, and the output first @ x + second @ v, for real matrices.
        """

    @abstractmethod
    def _eased(self, model: Realization, by: float) -> Realization:
        """Return the model changed by this much, to lower its violation by as much."""

    def nearest(self, points: Array, values: Array) -> Array:
        violations, lefts, rights = self.faces(values)
        return values - (lefts * np.maximum(violations, 0)[:, None]) @ adjoint(rights)

    def relieved(self, model: Realization) -> Realization:
        """Return a passive model, none of which is nearer in the H-infinity norm."""
        # A little more is taken off, lest rounding leave a trace of the violation.
        return self._eased(model, max(self.proved_worst(model).height * (1 + 1e-6), 0))


@dataclass(frozen=True, eq=False)
class Impedance(HalfSpaces):
    """G + G^H >= 0. `offset` is the real part of lossless modes that were set aside."""

    offset: Array | float = 0.0

    finding = "the real part falls to -{:.3g}"
    is_bounded = False
    may_rise = True

    def faces(self, values: Array) -> Faces:
        resistances, vectors = np.linalg.eigh(self._real_part(values))
        return Faces(-resistances, -vectors, vectors)

    def violations(self, points: Array, values: Array) -> Array:
        return -np.linalg.eigvalsh(self._real_part(values))[:, 0]

    def size(self, values: Array) -> float:
        return as_scale(float(np.abs(values).max() + np.abs(self.offset).max()))

    def cross_power(self, first: Array, second: Array) -> Array:
        return first.T + second + 2 * self.offset

    def _eased(self, model: Realization, by: float) -> Realization:
        return model.with_output(model.C, model.D + by * np.eye(len(model.D)))

    def _singular_at(self, model: Realization, level: float) -> Realization:
        constant = 2 * (self.offset + level * np.eye(len(model.D)))
        return model + mirrored(model) + Realization.static(constant)

    def _real_part(self, values: Array) -> Array:
        return (values + adjoint(values)) / 2 + self.offset


class Scattering(HalfSpaces):
    """A gain of at most 1."""

    finding = "the gain exceeds 1 by {:.3g}"
    is_bounded = True
    may_rise = False

    def faces(self, values: Array) -> Faces:
        U, sizes, Vh = np.linalg.svd(values, full_matrices=False)
        return Faces(sizes - 1, U, adjoint(Vh))

    def violations(self, points: Array, values: Array) -> Array:
        # The closed forms of `gains` lose half the digits where all ports are lossless.
        return np.sqrt(np.linalg.eigvalsh(adjoint(values) @ values)[:, -1]) - 1

    def size(self, values: Array) -> float:
        return 1.0

    def cross_power(self, first: Array, second: Array) -> Array:
        return np.eye(first.shape[1]) - first.T @ second

    def _eased(self, model: Realization, by: float) -> Realization:
        return model.with_output(model.C / (1 + by), model.D / (1 + by))

    def _singular_at(self, model: Realization, level: float) -> Realization:
        constant = -((1 + level) ** 2) * np.eye(model.D.shape[1])
        return mirrored(model) @ model + Realization.static(constant)


def mirrored(model: Realization) -> Realization:
    """Return G(-s)^T, which on the axis is G^H."""
    return Realization(-model.A.T, model.C.T, -model.B.T, model.D.T)


def _zeros(model: Realization, size: float) -> Array:
    """Return the finite zeros of a square system of about this size; D may be 0."""
    if model.order == 0:
        return np.zeros(0, complex)
    # At high orders QZ takes ten times as long as QR. That needs the inverse of D,
    # which may cost four digits.
    if model.order > 300 and la.svdvals(model.D)[-1] > 1e-4 * size:
        return la.eigvals(model.A - model.B @ la.solve(model.D, model.C))
    speed, pencil = as_scale(np.abs(model.A).max()), model.matrix
    pencil[: model.order] /= speed
    # SciPy casts the scales to integers, for a permutation that is not used here.
    with np.errstate(invalid="ignore"):
        pencil = la.matrix_balance(pencil, permute=False)[0]
    E = la.block_diag(np.eye(model.order), 0 * model.D)
    alpha, beta = la.eigvals(pencil, E, homogeneous_eigvals=True)
    is_finite = np.abs(beta) > 1e-30 * np.abs(alpha)
    return speed * alpha[is_finite] / beta[is_finite]


@dataclass(frozen=True, eq=False)
class Compliance(Passivity):
    """A passive s G. `mobility` is the real part of s times the modes set aside.

    A free structure with damping has one: the velocity at which a force makes it drift.
    """

    mobility: Array | None = None

    finding = (
        "the compliance gives out energy, or is not symmetric or positive, by {:.3g}"
    )
    is_bounded = False
    may_rise = False
    # No small change of C and D is known that mends a compliance.
    forgiven = PROVED / 2

    def violations(self, points: Array, values: Array) -> Array:
        sizes = np.abs(points)
        directions = np.where(sizes > 0, points / (sizes + ROOT_TINY), 1j)
        turned = directions[:, None, None] * values
        turned += self._drift(len(values[0])) / (sizes[:, None, None] + ROOT_TINY)
        violations, is_static = _negativity(turned), self._is_static(points)
        ends = values[is_static]
        violations[is_static] = np.maximum(_negativity(ends), _negativity(1j * ends))
        return violations

    def nearest(self, points: Array, values: Array) -> Array:
        values = values.copy()
        for k in np.flatnonzero(self._is_static(points)):
            root = semidefinite_factor(values[k].real)
            values[k] = root @ root.T
        return values

    def size(self, values: Array) -> float:
        return as_scale(float(np.abs(values).max()))

    def _singular_at(self, model: Realization, level: float) -> Realization:
        one, mirror = np.eye(len(model.D)), mirrored(model)
        drifting = Realization(
            0 * one, one, 2 * self._drift(len(one)), -2j * level * one
        )
        if self.mobility is None:
            drifting = Realization.static(drifting.D)
        return model + mirror.with_output(-mirror.C, -mirror.D) + drifting

    def _drift(self, ports: int) -> Array:
        """Return the mobility, raised by the rounding errors that 1 / s magnifies."""
        if self.mobility is None:
            return np.zeros((ports, ports))
        rounding = RESPONSE_ROUNDING * np.abs(self.mobility).max()
        return self.mobility + rounding * np.eye(ports)

    def _is_static(self, points: Array) -> Array:
        """Flag where the response is that of a spring alone."""
        is_at_rest = (points == 0) & (self.mobility is None)
        return is_at_rest | (np.abs(points) > NEARLY_FAR)


def _negativity(matrices: Array) -> Array:
    return -np.linalg.eigvalsh(matrices + adjoint(matrices))[:, 0] / 2
