"""The full models along a schedule, each parted into kept modes and a small target."""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from control import StateSpace

from control_iha._algorithms.optimiser.constraints import UNCONSTRAINED
from control_iha._algorithms.reduction.reducer import Reducer
from control_iha._algorithms.scheduling.alignment import aligned_unstable
from control_iha._algorithms.scheduling.mode_tracking import (
    EntangledError,
    continuations,
    tracked,
)
from control_iha._algorithms.scheduling.schedule import Schedule
from control_iha._boundary.members import Members, naming
from control_iha._boundary.reduction_options import ReductionOptions
from control_iha._boundary.systems import check_system, dense_system, format_poles
from control_iha._driver.objectives import accuracy_of, objective_of
from control_iha._driver.prepared import hidden_message
from control_iha._driver.system_problem import constraints_of
from control_iha._models.dense import decompose
from control_iha._models.direct import DirectSolves
from control_iha._models.full_model import FullModel
from control_iha._models.small.balancing import (
    FULL_DEPTH,
    balance,
    is_too_wide_to_balance,
)
from control_iha._models.small.frequencies import pole_band
from control_iha._models.small.lattice import (
    Position,
    describe_position,
    is_member,
    lattice,
)
from control_iha._models.small.realization import Realization
from control_iha._models.small.splitting import flagged, split
from control_iha._models.working import WorkingModel
from control_iha._runtime.arrays import Array, as_scale, gains
from control_iha._runtime.progress import advance

# A target leaves out the states that add up to this share of the accuracy.
_LEFT_OUT = 0.2
# Between members that were checked in full, so many solves check a decomposition.
_SOLVES_BETWEEN = 12
# Unstable parts are aligned this share of their size to the left of the axis.
_SHIFT = 0.1


class Place(NamedTuple):
    """`kept` is in its own time base."""

    reducer: Reducer
    kept: Realization
    uncertainty: float


class Places:
    """Each is prepared when it is first asked for. Only small models are held."""

    def __init__(
        self, members: Members, options: ReductionOptions, same_states: bool
    ) -> None:
        self._members, self._options = members, options
        self.timebase, shape = members.signatures[0].timebase, members.shape
        #: What the user is to be warned of.
        self.remarks: list[str] = []
        self.is_estimated = False
        self._places: dict[Position, Place] = {}
        #: Each prepared model's own D.
        self.feedthroughs: dict[Position, Array] = {}

        # Modes are easier to follow in small steps.
        divisions = 2 if same_states else 1
        for position in lattice(shape, divisions):
            full = self._prepared(position)
            if full.working.kept.order:
                self._track(4 // len(shape) if same_states else 1)
                break
            self._places[position] = self._place(position, full)

    def __getitem__(self, position: Position) -> Place:
        if position not in self._places:
            full = self._prepared(position)
            poles = self._poles(full.working)
            kept = self.timebase.continuous_points(self.kept.at(position).poles)
            flags = continuations(kept, poles)
            if flags.sum() != len(kept) or not flags[: full.working.kept.order].all():
                raise ValueError(
                    f"{describe_position(position)}, the interpolated model has "
                    f"unstable poles, {format_poles(full.working.kept.poles)}, that "
                    "cannot be followed to the members; add members there"
                )
            self._places[position] = self._place(position, _keeping(full, flags))
        return self._places[position]

    @cached_property
    def kept(self) -> Schedule:
        """The members' kept modes, in aligned coordinates."""
        shape = self._members.shape
        parts = {at: self._places[at].kept for at in lattice(shape)}
        poles = np.concatenate([part.poles for part in parts.values()])
        if len(poles) == 0:
            return Schedule.of(list(parts.values()), shape, self.timebase)
        offsets = poles - self.timebase.origin
        slowest = pole_band(
            self._places[lattice(shape)[0]].reducer.objective.target.poles
        )[0]
        shift = poles.real.max() + _SHIFT * max(np.abs(offsets).max(), slowest)
        for at, part in parts.items():
            shifted = replace(part, A=part.A - shift * np.eye(part.order))
            if balance(shifted).model.order < part.order:
                raise ValueError(
                    f"{describe_position(at)}, a mode that is unstable elsewhere "
                    "cannot be reached from the inputs or seen in the outputs, so it "
                    "cannot be followed; add a channel that shows it, or split the "
                    "schedule there"
                )
        return Schedule.of(aligned_unstable(parts, shape, shift), shape, self.timebase)

    def kept_error(self, position: Position) -> float:
        """Return the share by which the interpolated kept modes miss the true ones.

        They have no H-infinity norm. At a distance from a pole that is its own size, an
        error in it and one in its residue count alike.
        """
        place = self[position]
        if is_member(position) or not place.kept.order:
            return 0.0
        offsets = np.abs(place.kept.poles - self.timebase.origin)
        slowest = pole_band(place.reducer.objective.target.poles)[0]
        rightmost = place.kept.poles.real.max() + 1j * place.kept.poles.imag
        points = rightmost + np.maximum(offsets, slowest)
        true, own = place.kept(points), self.kept.at(position)(points)
        return float(gains(true - own).max() / as_scale(gains(true).max()))

    def _track(self, divisions: int) -> None:
        fulls = {
            at: self._bare(self._prepared(at))
            for at in lattice(self._members.shape, divisions)
        }
        poles = {at: self._poles(full.working) for at, full in fulls.items()}
        unstable = {at: full.working.kept.order for at, full in fulls.items()}
        try:
            flags = tracked(poles, unstable, 1 / divisions)
            fewest = min(flags, key=lambda at: flags[at].sum())
            if any(each.sum() > flags[fewest].sum() for each in flags.values()):
                raise EntangledError(fewest, poles[fewest][flags[fewest]][0])
        except EntangledError as error:
            pole = self.timebase.native_points(np.array([error.pole]))
            raise ValueError(
                "a mode that is unstable or marginal at some member must be kept at "
                f"all, but {describe_position(error.position)} its pole, "
                f"{format_poles(pole)}, cannot be told apart from those around it. Add "
                "members there, or split the schedule into a stable and an unstable "
                "part"
            ) from None
        for at in flags:
            self._places[at] = self._place(at, _keeping(fulls.pop(at), flags[at]))

    def _bare(self, full: FullModel) -> FullModel:
        """Let go of the decompositions, and of a projection unless a band needs it."""
        old = full.working
        stable = Realization(old.stable.A, old.stable.B, old.stable.C, old.stable.D)
        working = WorkingModel(stable, old.kept, old.timebase)
        if self._options.band.is_whole:
            return FullModel(working, full.uncertainty)
        return replace(full, working=working)

    def _poles(self, working: WorkingModel) -> Array:
        kept = self.timebase.continuous_points(working.kept.poles)
        return np.append(kept, working.stable.poles)

    def _prepared(self, position: Position) -> FullModel:
        with naming(position):
            system = check_system(model := self._members.at(position))
            prepare = system.prepare
            if isinstance(model, StateSpace) and not is_member(position):
                dense = dense_system(model)[0]
                few = DirectSolves(dense, self.timebase, _SOLVES_BETWEEN)
                prepare = partial(decompose, dense, self.timebase, given=few)
            full = prepare(accuracy_of(self._options), self._options.band)
        advance("prepared the model %s", describe_position(position))
        self.feedthroughs[position] = system.D
        self.is_estimated |= full.is_estimated
        remarks = [system.suspicion, full.caveat, hidden_message(full)]
        if is_member(position):
            self.remarks += [
                f"{describe_position(position)}, {r}" for r in remarks if r
            ]
        return full

    def _place(self, position: Position, full: FullModel) -> Place:
        working, options = full.working, self._options
        constraints = (
            constraints_of(options, full) if is_member(position) else UNCONSTRAINED
        )
        objective = objective_of(full, options, constraints)

        small, values = working.balanced
        tails = 2 * np.cumsum(values[::-1])[::-1]
        order = np.count_nonzero(tails > _LEFT_OUT * accuracy_of(options)(working))
        uncertainty = full.uncertainty + tails[order:].max(initial=0)
        small = small.leading(int(order))
        if (
            working.depth > FULL_DEPTH
            or is_too_wide_to_balance(small)
            or not small.is_stable
        ):
            small, uncertainty = working.system, full.uncertainty
        lean = FullModel(WorkingModel(small, working.kept, self.timebase), uncertainty)
        reducer = Reducer(
            lean, replace(objective, target=small), "minimax", options.effort
        )
        return Place(reducer, working.kept, uncertainty)


def _keeping(full: FullModel, flags: Array) -> FullModel:
    """Keep the flagged stable poles too. The flags begin with the kept poles."""
    working = full.working
    is_moved = flags[working.kept.order :]
    if not is_moved.any():
        return full
    stable, moved = split(working.stable, flagged(working.stable.poles, ~is_moved))
    moved = working.timebase.from_continuous(moved)
    stable = stable + Realization.static(moved.D)
    kept = working.kept + moved.with_output(moved.C, 0 * moved.D)
    return replace(full, working=WorkingModel(stable, kept, working.timebase))
