"""A fit whose channels share their poles, as a model and truncated to fewer states.

Each pole costs a state for every input, but few of those are needed. The Gramians tell
which. Both are made of the one Gramian of the poles' fractions, so they cost little.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from control_iha._fit.vector_fitting import fractions, pair_of
from control_iha._linalg.balancing import square_root_balance
from control_iha._linalg.frequencies import resolving_grid
from control_iha._linalg.realization import Realization
from control_iha._linalg.samples import Samples
from control_iha._optimiser.relocation import triangle
from control_iha._runtime.arrays import Array, real_rows


@dataclass(frozen=True)
class SharedFit:
    """`residues` is outputs x inputs x fractions, and there are no more inputs."""

    poles: Array
    residues: Array
    D: Array
    is_transposed: bool

    @classmethod
    def of(cls, poles: Array, column: Realization, shape: tuple[int, ...]) -> SharedFit:
        """`column` has the poles' `pair_of`, and an output for each entry."""
        C, D = column.C.reshape(*shape, column.order), column.D.reshape(shape)
        if shape[1] > shape[0]:
            return cls(poles, C.swapaxes(0, 1), D.T, True)
        return cls(poles, C, D, False)

    @cached_property
    def model(self) -> Realization:
        return self._tall.T if self.is_transposed else self._tall

    def balanced(self, samples: Samples) -> Realization:
        """Return the model with its states ranked, by the samples' weights too."""
        if not len(self.poles):
            return self.model
        omega = resolving_grid(
            np.append(self.poles, self.poles[self.poles.imag > 0].conj())
        )[:-1]
        weights = np.interp(omega, np.abs(samples.points), samples.factors)
        roots = np.sqrt(np.gradient(omega) * weights)[:, None]
        R = triangle(real_rows(roots * fractions(self.poles, 1j * omega)[:, :-1]))
        # A row of C sees the fractions too, as a complex residue multiplies them.
        real, n = np.count_nonzero(self.poles.imag == 0), len(self.poles)
        (r, x, y), (c, a, b) = (
            np.split(factor, [real, n], axis=3)
            for factor in (R[None, :, None], self.residues[:, None])
        )
        pairs = (x * a + y * b) / 2**0.5, (x * b - y * a) / 2**0.5
        observe = np.concatenate([r * c, *pairs], axis=3).reshape(-1, self._tall.order)
        reach = np.kron(np.eye(self.D.shape[1]), R)
        model = square_root_balance(self._tall, reach.T, triangle(observe).T).model
        return model.T if self.is_transposed else model

    @cached_property
    def _tall(self) -> Realization:
        pair, ports = pair_of(self.poles), np.eye(self.D.shape[1])
        A, B = np.kron(ports, pair.A), np.kron(ports, pair.B)
        return Realization(A, B, self.residues.reshape(len(self.D), len(A)), self.D)
