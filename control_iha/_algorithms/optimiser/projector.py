"""The passive model that is nearest to a given one, among those with its poles.

Only C and D move, by the change that the samples feel least. That is a convex problem,
and cutting planes solve it. Lengths are in the reaches of a `Leeway`.
"""

import numpy as np
import scipy.linalg as la
from scipy.optimize import nnls

from control_iha._algorithms.optimiser.criterion import Sampled
from control_iha._algorithms.optimiser.family import F
from control_iha._algorithms.optimiser.leeway import Leeway
from control_iha._algorithms.optimiser.normal_form import output_basis, shift_output
from control_iha._algorithms.optimiser.walls import Walls
from control_iha._models.small.bands import Band
from control_iha._models.small.frequencies import climb, crests, distinct
from control_iha._models.small.passivity import Passivity
from control_iha._models.small.realization import Realization
from control_iha._models.small.samples import Samples
from control_iha._runtime.arrays import Array

# Walls stand where a model is this near to active, and cuts aim this far inside.
_NEAR, _MOST_MARGIN = 2.0, 1e-2
# A longer step ruins the model, and takes many cuts to find.
_HOPELESS = 1e4
_MOST_ROUNDS, _MOST_POINTS = 60, 60


def made_passive(
    family: F, samples: Sampled, passivity: Passivity, pins: Samples | None
) -> tuple[F, Walls] | None:
    """Return the nearest passive member and its walls, if one is found."""
    leeway = Leeway(family.model, samples, passivity, pins)
    found = _Projector(passivity, leeway, with_proof=False).project(family.model)
    moved = found and family.moved([found[0]])
    return (moved, found[1]) if found and moved else None


def proved_passive(
    model: Realization, samples: Sampled, passivity: Passivity, pins: Samples | None
) -> Realization | None:
    """Return the nearest model that a test without a grid passes, if one is found."""
    leeway = Leeway(model, samples, passivity, pins)
    found = _Projector(passivity, leeway, with_proof=True).project(model)
    return found and shift_output(model, found[0])


class _Projector:
    def __init__(self, passivity: Passivity, leeway: Leeway, with_proof: bool) -> None:
        self._passivity, self._leeway, self._with_proof = passivity, leeway, with_proof

    def project(self, model: Realization) -> tuple[Array, Walls] | None:
        """Return the step of [C D], and the walls at its end."""
        whitener = self._leeway.whitener
        solution, margin = np.zeros((len(model.C), whitener.shape[1])), 0.0
        rows, bounds = np.zeros((0, solution.size)), np.zeros((0, 2))
        for _ in range(_MOST_ROUNDS):
            moved = shift_output(model, step := solution @ whitener.T)
            omega, heights = self._survey(moved)
            if heights.max() <= 0:
                return step, self._walls(omega[heights > -_NEAR])
            # A margin lets the cuts end. Small beside the step, it costs little.
            length = float(np.linalg.norm(solution))
            margin = margin or min(_MOST_MARGIN, 0.3 * heights.max())
            margin = max(margin, _MOST_MARGIN * length / 10)
            cuts, limits = self._cuts(moved, _telling(omega, heights, -margin), margin)
            limits[:, 0] += cuts @ solution.ravel()
            rows, bounds = np.vstack([rows, cuts]), np.vstack([bounds, limits])
            # Pins may leave no room for a margin.
            found = _shortest(rows, bounds @ [1, -margin]) or _shortest(
                rows, bounds[:, 0]
            )
            if found is None or length > _HOPELESS:
                return None
            solution, is_kept = found[0].reshape(solution.shape), found[1]
            is_kept[-3 * len(cuts) :] = True
            rows, bounds = rows[is_kept], bounds[is_kept]
        return None

    def _walls(self, omega: Array) -> Walls:
        leeway = self._leeway
        is_movable = leeway.reach(omega) > 1e3 * leeway.rounding(omega)
        omega = omega[is_movable & Band(*leeway.span).holds(omega)]
        return Walls(self._passivity, 1j * omega, leeway.reach(omega))

    def _survey(self, model: Realization) -> tuple[Array, Array]:
        """Return frequencies, and the violations there beyond rounding errors."""
        violations, leeway = self._passivity.along(model), self._leeway

        def heights_at(omega: Array) -> Array:
            return (violations(omega) - leeway.rounding(omega)) / leeway.reach(omega)

        omega = leeway.grid[distinct(leeway.grid)]
        if self._with_proof:
            tests = self._passivity.test_frequencies(
                model, leeway.rounding(omega).min()
            )
            omega = np.union1d(omega, tests)
        heights = heights_at(omega)
        peaks = climb(heights_at, omega, heights, crests(heights), 1e-6, bar=-_NEAR)
        omega, first = np.unique(np.append(peaks.omega, omega), return_index=True)
        return omega, np.append(peaks.gain, heights)[first]

    def _cuts(
        self, model: Realization, omega: Array, margin: float
    ) -> tuple[Array, Array]:
        """Return the half-spaces that are violated or nearly so, for a further step.

        Each is a unit row, with its bound and with what a unit margin takes off that.
        """
        leeway = self._leeway
        violations, lefts, rights = self._passivity.faces(model(1j * omega))
        rounding, reaches = leeway.rounding(omega), leeway.sure_reach(omega)
        room = rounding[:, None] / 2 - violations
        k, i = np.nonzero(room < margin * reaches[:, None])
        basis = output_basis(model, 1j * omega)[k] @ leeway.whitener
        seen = rights[k, :, i][:, None] @ basis
        rows = (lefts[k, :, i].conj()[:, :, None] * seen).real
        rows = rows.reshape(len(k), len(model.C) * basis.shape[2])
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        # A margin in a direction that C and D can hardly move would cost too much.
        limits = np.column_stack([room[k, i], np.minimum(reaches[k], sizes[:, 0])])
        can_move = sizes[:, 0] > rounding[k]
        return rows[can_move] / sizes[can_move], limits[can_move] / sizes[can_move]


def _telling(omega: Array, heights: Array, level: float) -> Array:
    """Return the peaks above a level, and some of the other frequencies there."""
    above = np.flatnonzero(heights > level)
    tops = np.intersect1d(crests(heights), above)
    return omega[np.union1d(tops, above[:: 1 + len(above) // _MOST_POINTS])]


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
    if not residual[-1] < -1e-14:
        return None
    return -unit * residual[:-1] / residual[-1], multipliers > 0
