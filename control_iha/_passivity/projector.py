"""The passive model that is nearest to a given one, among those with its poles.

Only C and D move. With Y the change of [C D] in the variables of `output_metric.py`,

    minimise |Y|  subject to  Re u^H G(jw) v <= bound,  for all w and all faces (u, v).

Each constraint is linear in Y, so the problem is convex. Kelley's cutting planes solve
it: find the worst violations, add their half-spaces, and take the shortest Y within
those so far.

A barrier keeps a descent nearly passive. Let v_ki be the violation of the i-th nearest
half-space at point k, which is negative inside, and d_k the scale there. Then

    barrier = sum_ki exp(q v_ki / d_k) / q,

with the q of the Schatten norm. So the half-spaces that a model is near push back as
hard as the error's own peaks do, and poles and residues move along them. What little
then sticks out between the samples is projected back, after every round.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.optimize import nnls

from .._linalg.frequencies import distinct, local_maxima, refine_maxima
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._optimiser.metric import Preconditioner
from .._optimiser.normal_form import output_basis, shift_output
from .._optimiser.parametrisation import P, Parametrisation, Sampled
from .._runtime.arrays import TINY, Array, adjoint, times
from .kinds import HalfSpaces
from .output_metric import OutputMetric

# The barrier acts where a model is this near to active.
_NEAR = 2.0
# Cuts aim this far inside at most.
_MOST_MARGIN = 1e-2
# A projection gives up after so many rounds of cuts.
_MOST_ROUNDS = 60


class ExponentialBarrier(NamedTuple):
    """The points at which a model is nearly active, with the scale at each."""

    passivity: HalfSpaces
    points: Array
    scales: Array

    def cost(self, model: Realization, power: int) -> float:
        return float(self._multipliers(model, power)[0].sum() / power)

    def gradients(self, parametrised: Parametrisation, power: int) -> list[Array]:
        multipliers, lefts, rights = self._multipliers(parametrised.model, power)
        pulls = lefts * (multipliers / self.scales[:, None])[:, None]
        return parametrised.pull_back(self.points, pulls @ adjoint(rights))

    def rows(
        self, parametrised: Parametrisation, scaling: Preconditioner, power: int
    ) -> Array:
        """Return R, where R^T R holds the Hessian's largest terms.

        Two faces that are nearly active at one point also resist being coupled.
        """
        multipliers, lefts, rights = self._multipliers(parametrised.model, power)
        levels = np.log(multipliers + TINY)
        gaps = np.abs(levels[:, :, None] - levels[:, None])
        larger = np.maximum(multipliers[:, :, None], multipliers[:, None])
        weights = power * larger / (1 + gaps)
        count = min(600, np.count_nonzero(weights > 1e-2))
        chosen = np.argsort(-weights, axis=None)[:count]
        k, i, j = np.unravel_index(chosen, weights.shape)
        # Above the diagonal stands a coupling's real part, and below it the imaginary.
        phase = np.where(i > j, 1j, 1)[:, None, None]
        Z = phase * _outer(lefts[k, :, i], rights[k, :, j])
        Z += phase.conj() * _outer(lefts[k, :, j], rights[k, :, i])
        roots = np.sqrt(weights[k, i, j] / np.where(i == j, 4, 2)) / self.scales[k]
        used, k = np.unique(k, return_inverse=True)
        blocks, tangents = [], parametrised.tangents(self.points[used])
        for left, right, _ in scaling.tangents(tangents):
            left = left if len(left) == 1 else left[k]
            block = (left.swapaxes(1, 2) @ Z.conj() @ right[k]).real
            blocks.append(block.reshape(len(k), left.shape[2] * right.shape[2]))
        return roots[:, None] * np.hstack(blocks)

    def _multipliers(
        self, model: Realization, power: int
    ) -> tuple[Array, Array, Array]:
        violations, lefts, rights = self.passivity.faces(model(self.points))
        exponents = power * violations / self.scales[:, None]
        # A higher cost is hopeless anyway, and must not overflow.
        return np.exp(np.minimum(exponents, 200)), lefts, rights


def _outer(lefts: Array, rights: Array) -> Array:
    return lefts[:, :, None] * rights.conj()[:, None]


def made_passive(
    parametrised: P, samples: Sampled, passivity: HalfSpaces, pins: Samples | None
) -> tuple[P, ExponentialBarrier | None] | None:
    """Return the nearest passive member and its barrier, if one is found."""
    metric = OutputMetric(parametrised.model, samples, passivity, pins)
    found = _Projector(passivity, metric, with_proof=False).project(parametrised.model)
    if found is None or (moved := parametrised.moved([found[0]])) is None:
        return None
    return moved, found[1]


def proved_passive(
    model: Realization, samples: Sampled, passivity: HalfSpaces, pins: Samples | None
) -> Realization | None:
    """Return the nearest model that a test without a grid passes, if one is found.

    To mend a violation beside a band may take far more than a close fit's error, and
    so a step that is hopelessly long in that unit. A share of the violation then
    serves.
    """
    for share in 0, 1e-3, 0.1:
        least_error = share and share * passivity.worst(model).height
        metric = OutputMetric(model, samples, passivity, pins, least_error)
        if found := _Projector(passivity, metric, with_proof=True).project(model):
            return shift_output(model, found[0])
    return None


class _Projector:
    def __init__(
        self, passivity: HalfSpaces, metric: OutputMetric, with_proof: bool
    ) -> None:
        self._passivity, self._metric, self._with_proof = passivity, metric, with_proof

    def project(
        self, model: Realization
    ) -> tuple[Array, ExponentialBarrier | None] | None:
        """Return the step of [C D], and the barrier at its end."""
        whitener = self._metric.whitener
        solution, margin = np.zeros((len(model.C), whitener.shape[1])), 0.0
        rows, bounds = np.zeros((0, solution.size)), np.zeros((0, 2))
        for _ in range(_MOST_ROUNDS):
            moved = shift_output(model, step := solution @ whitener.T)
            omega, heights = self._sweep(moved)
            if heights.max() <= 0:
                return step, self._barrier(omega[heights > -_NEAR])
            # A margin lets the cuts end. Small beside the step, it costs little.
            length = float(np.linalg.norm(solution))
            if margin == 0:
                margin = min(_MOST_MARGIN, 0.3 * heights.max())
            margin = max(margin, _MOST_MARGIN / 10 * length)
            places = _to_cut_at(omega, heights, -margin)
            cuts, limits = self._cuts(moved, places, margin)
            limits[:, 0] += cuts @ solution.ravel()
            rows, bounds = np.vstack([rows, cuts]), np.vstack([bounds, limits])
            found = _shortest(rows, bounds @ [1, -margin])
            # Pins may leave no room for a margin.
            found = found or _shortest(rows, bounds[:, 0])
            # A far longer step ruins the model, and takes many cuts to find.
            if found is None or length > 1e4:
                return None
            solution, is_kept = found[0].reshape(solution.shape), found[1]
            is_kept[-3 * len(cuts) :] = True
            rows, bounds = rows[is_kept], bounds[is_kept]
        return None

    def _barrier(self, omega: Array) -> ExponentialBarrier | None:
        metric = self._metric
        # Where a step does little more than rounding, a barrier is of no use.
        is_movable = metric.scale(omega) > 1e3 * metric.rounding(omega)
        omega = omega[is_movable & metric.span.holds(omega)]
        if len(omega) == 0:
            return None
        return ExponentialBarrier(self._passivity, 1j * omega, metric.scale(omega))

    def _sweep(self, model: Realization) -> tuple[Array, Array]:
        """Return frequencies, and the violations there beyond rounding errors."""
        violations, metric = self._passivity.along(model), self._metric

        def heights_at(omega: Array) -> Array:
            return (violations(omega) - metric.rounding(omega)) / metric.scale(omega)

        omega = metric.grid[distinct(metric.grid)]
        heights = heights_at(omega)
        # The proof is dear, and is not needed while the grid shows a violation.
        if self._with_proof and heights.max() <= 0:
            level = metric.rounding(omega).min()
            omega = np.union1d(omega, self._passivity.test_frequencies(model, level))
            heights = heights_at(omega)
        peaks = refine_maxima(
            heights_at, omega, heights, local_maxima(heights), 1e-6, bar=-_NEAR
        )
        omega, first = np.unique(np.append(peaks.omega, omega), return_index=True)
        return omega, np.append(peaks.gain, heights)[first]

    def _cuts(
        self, model: Realization, omega: Array, margin: float
    ) -> tuple[Array, Array]:
        """Return the half-spaces that are violated or nearly so, for a further step.

        Each is a unit row, with its bound and with what a unit margin takes off that.
        """
        metric = self._metric
        violations, lefts, rights = self._passivity.faces(model(1j * omega))
        rounding, scales = metric.rounding(omega), metric.least_scale(omega)
        room = rounding[:, None] / 2 - violations
        k, i = np.nonzero(room < margin * scales[:, None])
        basis = times(output_basis(model, 1j * omega), metric.whitener)[k]
        seen = rights[k, :, i][:, None] @ basis
        rows = (lefts[k, :, i].conj()[:, :, None] * seen).real
        rows = rows.reshape(len(k), len(model.C) * basis.shape[2])
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        # A margin in a direction that C and D can hardly move would cost too much.
        limits = np.column_stack([room[k, i], np.minimum(scales[k], sizes[:, 0])])
        can_move = sizes[:, 0] > rounding[k]
        return rows[can_move] / sizes[can_move], limits[can_move] / sizes[can_move]


def _to_cut_at(omega: Array, heights: Array, level: float) -> Array:
    """Return the peaks above a level, and some of the other frequencies there."""
    above = np.flatnonzero(heights > level)
    tops = np.intersect1d(local_maxima(heights), above)
    return omega[np.union1d(tops, above[:: 1 + len(above) // 60])]


def _shortest(rows: Array, bounds: Array) -> tuple[Array, Array] | None:
    """Return the shortest x with rows @ x <= bounds, and the rows that hold it.

    This is Lawson and Hanson's least distance programming.
    """
    if not (unit := -bounds.min(initial=0)) > 0:
        return None
    system = -np.vstack([rows.T, np.minimum(bounds / unit, 1e6)])
    wanted = np.append(np.zeros(rows.shape[1]), 1)
    try:
        multipliers = nnls(system, wanted, maxiter=30 * len(rows))[0]
    except (RuntimeError, la.LinAlgError):
        return None
    residual = system @ multipliers - wanted
    # Without a residual, the half-spaces have no common point.
    if not residual[-1] < -1e-14:
        return None
    return -unit * residual[:-1] / residual[-1], multipliers > 0
