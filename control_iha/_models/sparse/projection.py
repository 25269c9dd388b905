"""An adaptive rational Krylov projection, which is a sparse model's working model.

The basis spans the Krylov spaces of B and C^T, at shifts where residuals are worst. A
new solve gives the true response at a point that the projection has not seen, and so
measures its error: the doubt. That figure is one round old, since the solve then
improves the projection. For a symmetric definite pencil the residuals tell by how much,
so the doubt is lowered by that factor, which can save a round.
"""

import math
from concurrent.futures import Executor

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._linalg.frequencies import Band, pole_band
from ..._linalg.hidden_modes import wired_states
from ..._linalg.realization import Realization
from ..._linalg.scaling import evening_scales
from ..._linalg.stability import unstable_poles
from ..._linalg.timebase import Timebase
from ..._runtime.arrays import EPS, Array, gains
from ..._runtime.progress import advance
from ..._runtime.threads import serial_blas
from ..working import Accuracy, WorkingModel
from .descriptor import FinitePart
from .galerkin import Galerkin
from .krylov import Moments, moments
from .pencil import Pencil
from .pencil_galerkin import PencilGalerkin
from .pencil_solves import Solved, solved_at
from .shift_planner import ShiftPlanner, missing_probes
from .snapshot import Snapshot
from .solvers import SingularMatrixError
from .structure import Structure
from .structure_galerkin import StructureGalerkin
from .workers import Workers

MOST_ROUNDS = 40
_MOST_UNWIRED = 500
# Unasked, the last check may factor matrices with so many entries in all.
_SPARE_ENTRIES = 100_000


def size_limit(order: int) -> int:
    """Return the size at which a projection stops growing."""
    # The basis may take 640 MB.
    return int(np.clip(8e7 / order, *(300, 1500)))


class Projection:
    """A growing basis, and the workers that solve for it."""

    galerkin: Galerkin
    _most_states: int
    snapshot: Snapshot

    def __init__(
        self,
        model: FinitePart | Structure,
        timebase: Timebase,
        executor: Executor | None,
        band: Band,
    ) -> None:
        self._timebase, self._executor, self._band = timebase, executor, band
        self.at_shifts: list[Solved] = []
        self._shifts: list[complex] = []
        self._solved: dict[complex, Solved] = {}
        if isinstance(model, FinitePart):
            model = model._replace(pencil=model.pencil.scaled_by_rates(timebase.origin))
        self._adopt(model)

    def grow(self, accuracy: Accuracy) -> tuple[WorkingModel, float]:
        """Return the working model and its error, after solves at the worst places."""
        planner = self._start()
        with serial_blas():
            snapshot, working = self._assess()
            planner.sweep(snapshot)
        unconfirmed, wanted, checks_passed = np.zeros(0), np.inf, 0
        probes = self._probes(snapshot)
        for _ in range(MOST_ROUNDS):
            was_probing = bool(probes)
            size, shifts = len(self.galerkin), planner.next(unconfirmed, probes)
            self._extend(self._solve(shifts, self._steps(shifts)))
            with serial_blas():
                earlier, previous, points = snapshot, working, 1j * planner.omega
                snapshot, working = self._assess()
                # A check of the previous projection at points that did not build it.
                change = gains(working.stable(points) - previous.stable(points))
                planner.learn(shifts, change)
                native = self._timebase.native_points(points)
                # Rounding keeps changing the response, by about a tenth of its bound.
                change -= 0.1 * snapshot.rounding(native)
                planner.sweep(snapshot)
                largest = change.max(initial=0)
                uncertainty = self._uncertainty(largest, planner, snapshot)
                # Balancing is costly, and of no use while the goal is far off.
                if uncertainty < 3 * wanted:
                    wanted = max(accuracy(working), self._rounding_level(working))
                unconfirmed = self._unconfirmed(snapshot, earlier, wanted)
                probes = self._probes(snapshot)
            message = "projection of size %d: error %.1e"
            advance(message, len(self.galerkin), uncertainty, work=1)
            if uncertainty <= wanted and not probes:
                checks_passed += 1
            # An unstable pole that is too faint to matter to the accuracy gets extra
            # rounds.
            if checks_passed > (4 if len(unconfirmed) else 0):
                break
            if len(self.galerkin) >= self._most_states:
                break
            if len(self.galerkin) == size and not (was_probing or probes):
                break
        if uncertainty > wanted:
            self.galerkin = self.galerkin.as_unfinished()
            with serial_blas():
                snapshot, working = self._assess()
        self.snapshot = snapshot
        return working, uncertainty

    @property
    def hidden(self) -> tuple[complex, ...]:
        """The unstable poles that the response does not show."""
        lost = self.snapshot.hidden
        unwired = _unwired_poles(self._model, self._timebase)
        felt = [p for p in lost if not np.isclose(p, unwired, 1e-6, 0).any()]
        return *felt, *unwired

    @property
    def ambiguous_modes(self) -> int:
        """So many are within rounding of zero, and were taken as given."""
        return len(self.snapshot.modes.ambiguous) if self.snapshot.modes else 0

    def exact_at(self, points: Array, steps: int) -> Realization:
        """Return the stable part of the projection, extended by solves at points."""
        galerkin = self.galerkin.copy()
        if len(points):
            found = self._solve(list(points[points.imag >= 0]), steps)
            galerkin.extend(_taken_rows(found))
        snapshot = Snapshot(galerkin, self._timebase)
        return self._timebase.to_continuous(snapshot.stable + snapshot.doubtful)

    @property
    def affordable(self) -> int:
        """The number of further solves whose cost would not be noticed."""
        pencil = self._workers.pencil
        if pencil.solver:
            # What a user's solver costs is not known.
            return 0
        entries = sum(P.nnz for P in pencil.coefficients)
        return min(_SPARE_ENTRIES // max(entries, 1), 12)

    def solved(self, native: Array) -> list[Solved]:
        """Return the solves at points of the model's own plane."""
        points = [complex(z) for z in native]
        new = [z for z in points if z not in self._solved]
        found = self._workers.map(solved_at, [(z,) for z in new]) if new else []
        self._solved.update(zip(new, found, strict=True))
        return [self._solved[z] for z in points]

    def _extend(self, found: list[Moments]) -> None:
        self.at_shifts += [moment.solved for moment in found]
        self.galerkin.extend(_taken_rows(found))

    def _probes(self, snapshot: Snapshot) -> list[complex]:
        solved, lowest = np.array(self._shifts, complex), self.galerkin.lowest_rate
        return missing_probes(snapshot, solved, lowest, self._timebase, self._band)

    def _adopt(self, model: FinitePart | Structure) -> None:
        self._model = model
        if isinstance(model, Structure):
            self._workers = Workers(model, self._executor)
            self.galerkin = StructureGalerkin(model)
        else:
            self._workers = Workers(model.pencil, self._executor)
            origin = self._timebase.origin
            self.galerkin = PencilGalerkin(model.pencil, origin, model.horizon)
        self._speed, order = self.galerkin.speed, self.galerkin.order
        self._most_states = min(size_limit(order), self.galerkin.dimension)

    def _start(self) -> ShiftPlanner:
        """Return the planner after the first solves, maybe redone in better units."""
        for attempts_left in (2, 1, 0):
            model = self._model
            speeds, count = (self._speed, self.galerkin.reach), self._workers.count
            planner = ShiftPlanner(self._timebase, *speeds, count, self._band)
            shifts = planner.first(self.galerkin.slowness)
            found = self._solve(shifts, self._steps(shifts))
            # A structure's masses have given its units.
            if isinstance(model, Structure) or not attempts_left:
                break
            if _has_only_integrators(model.pencil, self._timebase.origin):
                break
            if (scales := _better_scales(model.pencil, shifts, found)) is None:
                break
            pencil = model.pencil.scaled(1 / scales, scales).balanced()
            self._adopt(model._replace(pencil=pencil))
        self._extend(found)
        return planner

    def _steps(self, shifts: list[complex]) -> int:
        """Return how many block solves each of the next factorizations should serve.

        It is enough to outweigh the factoring. Among resonances, where many vectors
        will be needed, each shift also grows the basis by a quarter, so that the rounds
        stay few.
        """
        size, ports = len(self.galerkin), sum(self.galerkin.D.shape)
        width = ports * sum(2 if shift.imag else 1 for shift in shifts)
        # A factorization costs about as much as 16 solves.
        steps = int(np.clip(16 // ports, *(3, 8)))
        if size == 0 and self._workers.is_filling:
            # A long first round can save a whole round of costly factorizations.
            steps *= 3
        if any(shift.imag for shift in shifts):
            steps = max(steps, size * len(shifts) // (4 * width))
        room = size_limit(self.galerkin.order) - size
        return max(1, min(steps, math.ceil(room / max(width, 1))))

    def _solve(self, shifts: list[complex], steps: int) -> list[Moments]:
        def moved_by(offset: float) -> list[Moments]:
            native = self._timebase.native_points(np.array(shifts, complex) + offset)
            return self._workers.map(moments, [(complex(z), steps) for z in native])

        self._shifts += shifts
        try:
            return moved_by(0.0)
        except SingularMatrixError:
            degree = len(self.galerkin.coefficients) - 1
            # Beside a marginal pole, a smaller shift may be lost in the sum.
            return moved_by((1e3 * EPS) ** (1 / degree) * self._speed)

    def _assess(self) -> tuple[Snapshot, WorkingModel]:
        snapshot = Snapshot(self.galerkin, self._timebase)
        image = self._timebase.to_continuous(snapshot.stable)
        return snapshot, WorkingModel(image, snapshot.kept, self._timebase)

    def _uncertainty(
        self, change: float, planner: ShiftPlanner, snapshot: Snapshot
    ) -> float:
        """Return about the projection's error, from its change in the last round.

        It is better than the one just checked. Only with a symmetric definite pencil
        do residuals tell reliably by how much.
        """
        if len(self.galerkin) == self.galerkin.dimension:
            change = 0.0
        elif snapshot.is_definite:
            estimate = 2 * planner.cautious_estimate()
            change = np.clip(estimate, change / 30.0, change)
        return float(max(change, self._doubts(snapshot).max(initial=0)))

    def _doubts(self, snapshot: Snapshot) -> Array:
        """Return how much each unconfirmed unstable pole adds to the response."""
        doubtful = snapshot.doubtful
        nearest = self._timebase.nearest_boundary(doubtful.poles)
        omega = np.abs(self._timebase.continuous_points(nearest))
        edge = self._timebase.native_points(1j * np.clip(omega, *self._band))
        return gains(doubtful(edge + 1j * 1e-13 * self._speed))

    def _unconfirmed(
        self, snapshot: Snapshot, earlier: Snapshot, wanted: float
    ) -> Array:
        """Return the unconfirmed unstable poles that stayed put, the strongest first.

        Invented poles jump about from round to round, and true ones do not.
        """
        poles = snapshot.doubtful.poles
        before = earlier.doubtful.poles
        moves = np.abs(poles[:, None] - before).min(axis=1, initial=np.inf)
        steady = moves < 0.1 * np.abs(self._timebase.clearance(poles))
        doubts = self._doubts(snapshot)
        # A pole that adds far more than the accuracy is examined even if it moves.
        is_chosen = (steady | (doubts > 1e3 * wanted)) & (poles.imag >= 0)
        ranked = poles[is_chosen][np.argsort(-doubts[is_chosen])]
        return self._timebase.continuous_points(ranked)

    def _rounding_level(self, working: WorkingModel) -> float:
        """Return the change that rounding errors alone would keep up for ever."""
        slow, fast = pole_band(working.stable.poles)
        stiffness = (max(fast, self._speed) + self._timebase.origin) / slow
        # Any model has some rounding, and no stiffness excuses much.
        level = np.clip(EPS * stiffness, 1e-12, 1e-6)
        return float(level * working.balanced.lower_bound(0))


def _unwired_poles(model: FinitePart | Structure, timebase: Timebase) -> Array:
    """Return the unstable poles of a small part that no solve can ever feel."""
    if isinstance(model, Structure):
        return np.zeros(0)
    pencil = model.pencil
    links = abs(pencil.A) + abs(pencil.E)
    loose = np.flatnonzero(~wired_states(links, pencil.B, pencil.C))
    # The paths follow the equations only if each state has its own.
    if not (0 < len(loose) <= _MOST_UNWIRED and pencil.E.diagonal().all()):
        return np.zeros(0)
    A, E = (M[loose][:, loose].toarray() for M in (pencil.A, pencil.E))
    motion = np.linalg.lstsq(E, A, rcond=None)[0]
    return unstable_poles(motion, timebase)


def _taken_rows(found: list[Moments]) -> Array:
    """Return all rows and empty the list, so that no vector is held twice."""
    rows = np.vstack([moment.rows for moment in found])
    found.clear()
    return rows


def _better_scales(
    pencil: Pencil, shifts: list[complex], found: list[Moments]
) -> Array | None:
    weights = np.sqrt(np.abs(shifts))
    reached = weights @ np.array([moment.reached for moment in found])
    observed = weights @ np.array([moment.observed for moment in found])
    if not pencil.is_symmetric:
        return evening_scales(reached, observed)
    if evening_scales(reached, observed) is None:
        return None
    # Symmetry survives only a scaling that is constant on each connected part.
    _, part = connected_components(abs(pencil.A) + abs(pencil.E), directed=False)
    scales = evening_scales(np.bincount(part, reached), np.bincount(part, observed))
    return None if scales is None else scales[part]


def _has_only_integrators(pencil: Pencil, origin: float) -> bool:
    """Whether no state feeds back on itself. The shifts would then set the units."""
    motion = pencil.A - origin * pencil.E if origin else pencil.A
    if motion.diagonal().any():
        return False
    links = abs(motion) + abs(pencil.E)
    return bool(connected_components(links, connection="strong")[0] == pencil.order)
