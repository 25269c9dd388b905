"""The chordal distance to a plant, as a criterion for the optimiser.

At each frequency it is the largest sine of the angles between the two graphs. With an
orthonormal basis U of the plant's, and a model's graph Q R, that is the gain of
(I - U U^H) Q. So it does not matter whether the model's graph is normalised. The nu-gap
is its peak, if the graphs wind alike, and otherwise 1.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from control_iha._design.graph import winds_alike, zeros_between
from control_iha._linalg.frequencies import Peaks, resolving_grid
from control_iha._linalg.realization import Realization
from control_iha._linalg.samples import Samples
from control_iha._optimiser.constraints import UNCONSTRAINED, Constraints
from control_iha._optimiser.criterion import ResponseCriterion
from control_iha._runtime.arrays import ROOT_TINY, Array, adjoint, squared_norms


@dataclass(frozen=True)
class GraphSamples:
    """Orthonormal bases of the plant's graph."""

    points: Array
    bases: Array

    @classmethod
    def of(cls, points: Array, values: Array) -> GraphSamples:
        return cls(points, _orthonormal(values)[0])

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: Array) -> GraphSamples:
        return GraphSamples(self.points[index], self.bases[index])

    def __add__(self, other: GraphSamples) -> GraphSamples:
        bases = np.concatenate([self.bases, other.bases])
        return GraphSamples(np.append(self.points, other.points), bases)

    def errors(self, model: Realization) -> Array:
        Q = _orthonormal(model(self.points))[0]
        return np.asarray(self.bases @ (adjoint(self.bases) @ Q) - Q)

    def unrolled(self) -> GraphSamples:
        return self

    def linearised(self, model: Realization) -> Samples:
        """A change within the model's graph only turns Q, and no gain with it."""
        (Q, R), identity = _orthonormal(model(self.points)), np.eye(self.bases.shape[1])
        left = (identity - self.bases @ adjoint(self.bases)) @ (
            identity - Q @ adjoint(Q)
        )
        return Samples(self.points, self.bases, left, np.linalg.inv(R))


@dataclass(frozen=True, eq=False)
class ChordalDistance(ResponseCriterion[GraphSamples]):
    graph: Realization
    constraints: Constraints = UNCONSTRAINED

    @property
    def poles(self) -> Array:
        return self.graph.poles

    def frequencies_of(self, model: Realization) -> Array:
        """Q turns quickly where N and M nearly share a zero, not at their poles."""
        with suppress(np.linalg.LinAlgError):
            zeros = zeros_between(model, model)
            return resolving_grid(zeros[np.argsort(zeros.real)[: model.order]])
        return resolving_grid(model.poles)

    def sample(self, omega: Array) -> GraphSamples:
        return GraphSamples.of(1j * omega, self.graph(1j * omega))

    def gap(self, model: Realization) -> Peaks:
        peaks = self.peaks(model)
        if peaks.height < 1 and winds_alike(model, self.graph):
            return peaks
        return Peaks(peaks.omega[:1], np.ones(1))


def _orthonormal(values: Array) -> tuple[Array, Array]:
    """Return Q and R, with a positive diagonal so that they vary smoothly."""
    if values.shape[2] == 1:
        R = np.sqrt(squared_norms(values))[:, None, None] + ROOT_TINY
        return values / R, R
    Q, R = np.linalg.qr(values)
    signs = np.where(np.einsum("kii->ki", R).real < 0, -1, 1)
    return Q * signs[:, None], signs[:, :, None] * R + ROOT_TINY * np.eye(R.shape[1])
