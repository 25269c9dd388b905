"""The full models along a schedule, each parted into kept modes and a small target."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from control import StateSpace

from .._boundary.systems import check_system, dense_system, format_poles
from .._core.prepared import hidden_message
from .._linalg.balancing import FULL_DEPTH, balance, is_too_wide_to_balance
from .._linalg.frequencies import pole_band
from .._linalg.realization import Realization
from .._linalg.splitting import flagged, split
from .._models.dense import decompose
from .._models.direct import DirectSolves
from .._models.full_model import FullModel
from .._models.working import WorkingModel
from .._optimiser.constraints import UNCONSTRAINED
from .._reduce.objectives import Goal
from .._reduce.reducer import Reducer
from .._reduce.reduction_options import ReductionOptions
from .._reduce.system_problem import constraints_of
from .._runtime.arrays import TINY, Array, as_scale, gains
from .._runtime.progress import advance
from .._runtime.tolerances import ESTIMATE_SLACK, RESPONSE_ROUNDING
from .alignment import aligned_unstable
from .common_states import CommonStates, Reference, common_states
from .kept_modes import Joined, KeptModes
from .member_states import FEWEST_RESOLVED, MemberStates, SampledStates, points_beside
from .members import SAME_ENTRY, Members, naming
from .mode_tracking import EntangledError, continuations, tracked
from .motion import time_constant
from .schedule import Position, Schedule, corners, describe_position, is_member, lattice

# A blend is suspect if its gain is this factor beyond both neighbours'. Resonances that
# cross can make a factor of 5.
_UNLIKE = 10
OTHER_STATES = (
    "If the members' states do not mean the same, as on meshes of different sizes, "
    "pass same_states=False; otherwise add members there"
)


class Place(NamedTuple):
    """A small target's reducer, and the `kept` part in its own time base."""

    reducer: Reducer
    kept: Realization
    uncertainty: float
    accuracy: float


class Places:
    """The places, each prepared when first asked for, and held as a small model."""

    def __init__(
        self,
        members: Members,
        options: ReductionOptions,
        same_states: bool,
        moves: bool,
    ) -> None:
        self._members, self._options = members, options
        self._same_states, self._moves = same_states, moves
        self.timebase, self.shape = members.signatures[0].timebase, members.shape
        shape = self.shape
        #: What the user is to be warned of.
        self.remarks: list[str] = []
        self.is_estimated = False
        self._places: dict[Position, Place] = {}
        self._sampled: dict[int, SampledStates] = {}
        #: Each prepared model's own D.
        self.feedthroughs: dict[Position, Array] = {}

        self._are_all_stable, self._instability = True, ""
        # Modes are easier to follow in small steps.
        between = lattice(shape, 2) if same_states else []
        for position in dict.fromkeys(lattice(shape) + between):
            full = self._prepared(position)
            if full.working.kept.order:
                self._are_all_stable = False
                if not is_member(position):
                    self._unstable_blend(position, full)
                self._track(4 // len(shape) if same_states else 1)
                break
            self._places[position] = self._place(position, full)
        self._remark_on_blends()

    def __getitem__(self, position: Position) -> Place:
        if position not in self._places:
            full = self._prepared(position)
            poles = self._poles(full.working)
            kept = self.timebase.continuous_points(
                self.kept.schedule.at(position).poles
            )
            flags = continuations(kept, poles)
            if flags.sum() != len(kept) or not flags[: full.working.kept.order].all():
                raise ValueError(self._unstable_blend(position, full))
            self._places[position] = self._place(position, _keeping(full, flags))
        return self._places[position]

    def reducer(self, position: Position) -> Reducer:
        return self[position].reducer

    def norm(self, position: Position) -> float:
        norm, (least, most) = self.reducer(position).objective.norm, self._norms
        # For a model without gain, a much smaller norm would rule the search, and a
        # larger one would leave errors beside it unchecked.
        return norm if norm > RESPONSE_ROUNDING * most else 1e-2 * least

    @cached_property
    def _norms(self) -> tuple[float, float]:
        """The least and the largest among the members that have any gain."""
        norms = np.array(
            [self.reducer(at).objective.norm for at in lattice(self.shape)]
        )
        most = as_scale(norms.max())
        return norms[norms > RESPONSE_ROUNDING * most].min(initial=most), most

    @cached_property
    def common(self) -> CommonStates | None:
        references = {
            at: Reference(place.reducer.objective, place.kept, place.accuracy)
            for at in lattice(self.shape)
            if (place := self[at])
        }
        return common_states(self._members, references) if self._same_states else None

    @cached_property
    def states(self) -> dict[Position, MemberStates]:
        if self.common is None or not self.common.at(lattice(self.shape)[0]).order:
            return {}
        return {
            at: MemberStates.of(
                self.common.at(at),
                self[at].kept,
                self.reducer(at).objective,
                self.timebase,
            )
            for at in lattice(self.shape)
        }

    @cached_property
    def time_constant(self) -> float:
        poles = [
            np.append(m.stable.poles, self[at].kept.poles)
            for at, m in self.states.items()
        ]
        return time_constant([self.timebase.continuous_points(each) for each in poles])

    def sampled(self, order: int) -> SampledStates:
        resolved = FEWEST_RESOLVED * (1 + 2 * order // FEWEST_RESOLVED)
        if resolved not in self._sampled:
            reducers = [self.reducer(at) for at in self.states]
            norms = [self.norm(at) for at in self.states]
            self._sampled[resolved] = SampledStates.of(
                self.states, reducers, norms, resolved
            )
        return self._sampled[resolved]

    @property
    def kept(self) -> KeptModes:
        return self._kept_and_shared[0]

    @property
    def shared(self) -> str:
        """Those of "BCD" that are to be the same in all reduced members."""
        return self._kept_and_shared[1]

    @cached_property
    def _kept_and_shared(self) -> tuple[KeptModes, str]:
        same = ""
        if self._moves and self.common:
            ports = ([m.B, m.C, m.D] for m in map(self.common.at, lattice(self.shape)))
            for name, blocks in zip("BCD", zip(*ports, strict=True), strict=True):
                if np.allclose(blocks, blocks[0], SAME_ENTRY, 0):
                    same += name
        return self._kept_modes().sharing(same)

    def _kept_modes(self) -> KeptModes:
        """Return the members' kept modes, in states that mean the same at each."""
        shape = self._members.shape
        parts = {at: self._places[at].kept for at in lattice(shape)}
        poles = np.concatenate([part.poles for part in parts.values()])
        apart = Schedule.of(list(parts.values()), shape, self.timebase)
        if len(poles) == 0:
            return KeptModes(apart)
        if self.common and self.common.at(lattice(shape)[0]).order == apart.order:
            wholes = [self.common.at(at) for at in lattice(shape)]
            own = [whole.with_output(whole.C, 0 * whole.D) for whole in wholes]
            return KeptModes(Schedule.of(own, shape, self.timebase))
        offsets = poles - self.timebase.origin
        first = self._places[lattice(shape)[0]].reducer.objective.target
        slowest = pole_band(first.poles)[0]
        shift = poles.real.max() + 0.1 * max(np.abs(offsets).max(), slowest)
        for at, part in parts.items():
            shifted = replace(part, A=part.A - shift * np.eye(part.order))
            if balance(shifted).model.order < part.order:
                raise ValueError(
                    f"{describe_position(at)}, a mode that is unstable elsewhere "
                    "cannot be reached from the inputs or seen in the outputs, so it "
                    "cannot be followed; add a channel that shows it, or split the "
                    "schedule there"
                )
        if self.states:
            middle = self[lattice(shape)[len(parts) // 2]]
            points = points_beside(middle.kept, middle.reducer.objective, self.timebase)
            with suppress(np.linalg.LinAlgError):
                modes = KeptModes.transported(
                    apart, self.states, self.sampled(0), points
                )
                return modes if self._moves else KeptModes(modes.schedule)
        aligned = aligned_unstable(parts, shape, shift)
        return KeptModes(Schedule.of(aligned, shape, self.timebase))

    def kept_error(self, position: Position, joined: Joined) -> float:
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
        true, own = place.kept(points), joined.parts(position)[0](points)
        return float(gains(true - own).max() / as_scale(gains(true).max()))

    def _track(self, divisions: int) -> None:
        fulls = {
            at: self._bare(self._prepared(at))
            for at in lattice(self._members.shape, divisions)
        }
        poles = {at: self._poles(full.working) for at, full in fulls.items()}
        unstable = {at: full.working.kept.order for at, full in fulls.items()}
        if self._moves and all(map(self._is_asked_for_whole, fulls.values())):
            # Parts that are interpolated apart would not add up to the exact family.
            unstable = {at: len(each) for at, each in poles.items()}
        try:
            flags = tracked(poles, unstable, 1 / divisions)
            fewest = min(flags, key=lambda at: flags[at].sum())
            if any(each.sum() > flags[fewest].sum() for each in flags.values()):
                raise EntangledError(fewest, poles[fewest][flags[fewest]][0])
        except EntangledError as error:
            if self._instability:
                raise ValueError(self._instability) from None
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

    def _is_asked_for_whole(self, full: FullModel) -> bool:
        orders, working = self._options.orders, full.working
        order = orders.values[0] if orders and self._same_states else 0
        is_enough = order >= working.kept.order + working.stable.order
        return is_enough and working.balanced.model.order == working.stable.order

    def _unstable_blend(self, position: Position, full: FullModel) -> str:
        self._instability = (
            f"{describe_position(position)}, the blend of the members' own matrices "
            "has unstable poles that they lack: "
            f"{format_poles(full.working.kept.poles)}. {OTHER_STATES}"
        )
        self.remarks.append(self._instability)
        return self._instability

    def _remark_on_blends(self) -> None:
        for at, place in self._places.items():
            ends = [self.reducer(corner).objective.norm for corner in corners(at)]
            norm = place.reducer.objective.norm
            if not min(ends) / _UNLIKE <= norm <= _UNLIKE * max(ends) + TINY:
                self.remarks.append(
                    f"{describe_position(at)}, the blend of the members' own matrices "
                    f"has a gain of {norm:.2g}, where theirs are {min(ends):.2g} to "
                    f"{max(ends):.2g}, so it may be meaningless. {OTHER_STATES}"
                )

    def _bare(self, full: FullModel) -> FullModel:
        """Return it without decompositions, or a projection that no band needs."""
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
        """Return the model there, between sparse members by their common basis."""
        is_shared = self._are_all_stable and self._members.are_sparse
        is_shared = is_shared and not is_member(position)
        if is_shared and self.common and self.common.miss <= ESTIMATE_SLACK:
            full = self._decomposed(self.common.at(position))
            if not (full.working.kept.order or full.hidden):
                accuracy = min(self[at].accuracy for at in corners(position))
                return replace(
                    full, uncertainty=full.uncertainty + self.common.miss * accuracy
                )
        return self._prepared_alone(position)

    def _decomposed(self, dense: Realization) -> FullModel:
        # The members were checked in full, so a few solves are enough here.
        few = DirectSolves(dense, self.timebase, 12)
        options = self._options
        return decompose(
            dense, self.timebase, Goal(options).accuracy, options.band, given=few
        )

    def _prepared_alone(self, position: Position) -> FullModel:
        with naming(position):
            system = check_system(model := self._members.at(position))
            if isinstance(model, StateSpace) and not is_member(position):
                full = self._decomposed(dense_system(model)[0])
            else:
                full = system.prepare(Goal(self._options).accuracy, self._options.band)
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
        constraints = UNCONSTRAINED
        if is_member(position):
            constraints = constraints_of(options, full)
        objective = Goal(options).objective(full, constraints)

        small, values = working.balanced
        tails = 2 * np.cumsum(values[::-1])[::-1]
        accuracy = Goal(options).accuracy(working)
        order = np.count_nonzero(tails > 0.2 * accuracy)
        uncertainty = full.uncertainty + tails[order:].max(initial=0)
        small = small.leading(int(order))
        is_too_stiff = working.depth > FULL_DEPTH or is_too_wide_to_balance(small)
        if is_too_stiff or not small.is_stable:
            small, uncertainty = working.system, full.uncertainty
        lean = FullModel(WorkingModel(small, working.kept, self.timebase), uncertainty)
        reducer = Reducer(
            lean, replace(objective, target=small), "minimax", options.effort
        )
        return Place(reducer, working.kept, uncertainty, accuracy)


def _keeping(full: FullModel, flags: Array) -> FullModel:
    """Return the model with its flagged poles kept. The kept ones are flagged first."""
    working = full.working
    is_moved = flags[working.kept.order :]
    if not is_moved.any():
        return full
    stable, moved = split(working.stable, flagged(working.stable.poles, ~is_moved))
    moved = working.timebase.from_continuous(moved)
    stable = stable + Realization.static(moved.D)
    kept = working.kept + moved.with_output(moved.C, 0 * moved.D)
    return replace(full, working=WorkingModel(stable, kept, working.timebase))
