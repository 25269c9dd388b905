"""The members of a family, checked against each other, and the models between them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import control
import numpy as np
import scipy.sparse as sp
from scipy import signal

from .._boundary import arguments
from .._boundary.foreign import kind_of
from .._boundary.signals import Signature
from .._boundary.sparse_system import SparseStateSpace, pencil_of
from .._boundary.structures import structure_of
from .._boundary.systems import check_system, common_dt, dense_system, in_units, with_dt
from .._linalg.realization import Realization
from .._linalg.units import Units
from .._models.direct import DirectSolves
from .._models.sparse.descriptor import differential_part, is_regular
from .._models.sparse.pencil import Pencil, dense_pencil
from .._models.sparse.pencil_solves import responses_at
from .._models.sparse.structure import Structure
from .._reduce.reduction_options import ReductionOptions, check_reduction
from .._runtime.arrays import Array
from .schedule import Position, Shape, corners, describe_position, lattice

T = TypeVar("T")

#: Entries that agree to this share are the same, as differences linearise no better.
SAME_ENTRY = 1e-8
_MOST_MEMBERS = 10_000
_WITHOUT_STATES = (
    control.TransferFunction,
    signal.TransferFunction,
    signal.ZerosPolesGain,
)


@dataclass(frozen=True)
class Members:
    """The user's models. Only those with states can be interpolated."""

    systems: dict[tuple[int, ...], Any]
    signatures: list[Signature]
    shape: Shape

    def at(self, position: Position) -> Any:
        shares = [(self.systems[k], share) for k, share in corners(position).items()]
        first = shares[0][0]
        if len(shares) == 1:
            return first
        B, C, D = (
            sum(share * getattr(s, name) for s, share in shares) for name in "BCD"
        )
        if not any(isinstance(s, SparseStateSpace) for s, _ in shares):
            A = sum(share * s.A for s, share in shares)
            return control.ss(A, B, C, D, first.dt, remove_useless_states=False)
        identity = sp.eye_array(first.nstates)
        A = sum(share * sp.csc_array(s.A) for s, share in shares)
        E = sum(share * getattr(s, "E", identity) for s, share in shares)
        solver = getattr(first, "solver", None)
        mixed = SparseStateSpace(A, B, C, D, E=E, dt=first.dt, solver=solver)
        # A structure's solver expects the matrix of half the size.
        mixed._is_second_order = getattr(first, "_is_second_order", False)
        return mixed

    def solved(self, position: Position, points: Array) -> Array:
        """Return the response at points of the continuous image, by direct solves."""
        system, timebase = self.at(position), self.signatures[0].timebase
        if isinstance(system, SparseStateSpace):
            # A user's solver may be for a structure's matrices.
            pencil = replace(pencil_of(system), solver=None).well_scaled()
            return responses_at(pencil, timebase.native_points(points)).values
        return DirectSolves(dense_system(system)[0], timebase).factored(points)

    def realization(self, position: Position) -> Realization:
        """Return a model in the members' own states."""
        system = self.at(position)
        is_sparse = isinstance(system, SparseStateSpace)
        return dense_system(system.to_statespace() if is_sparse else system)[0]

    def polynomial(self, position: Position) -> Pencil | Structure:
        """Return a model in the form in which it is cheapest to solve."""
        if not isinstance(system := self.at(position), SparseStateSpace):
            return dense_pencil(dense_system(system)[0])
        return structure_of(system, pencil := pencil_of(system)) or pencil

    @property
    def are_sparse(self) -> bool:
        return any(isinstance(s, SparseStateSpace) for s in self.systems.values())

    @property
    def have_own_states(self) -> bool:
        """Whether the same unknowns make each one's state, as with a low index."""
        masks = []
        for system in self.systems.values():
            masks.append(np.ones(system.nstates, bool))
            if isinstance(system, SparseStateSpace):
                part = differential_part(pencil_of(system))
                index = np.arange(system.nstates)
                masks[-1] = np.isin(index, index[part.states])
                if part.order and not is_regular(part.E):
                    return False
        return bool(np.all(masks == masks[0]))

    def in_units(self, units: Units | None) -> "Members":
        if units is None:
            return self
        scaled = {at: in_units(system, units) for at, system in self.systems.items()}
        return replace(self, systems=scaled)

    def delivered(self, models: list[Realization], units: Units | None) -> list[Any]:
        """Return reductions of the members in their own units, and with labels."""
        results = []
        for own, signature, model in zip(
            self.systems.values(), self.signatures, models, strict=True
        ):
            if units:
                is_sparse = isinstance(own, SparseStateSpace)
                D = own.D if is_sparse else dense_system(own)[0].D
                model = units.undone(model, D)
            results.append(signature.statespace(model, None))
        return self.shaped(results)

    def shaped(self, results: list[T]) -> list[T] | list[list[T]]:
        if len(self.shape) == 1:
            return results
        length = self.shape[1]
        return [results[k : k + length] for k in range(0, len(results), length)]


def check_members(systems: Any, same_states: bool) -> Members:
    listed, shape = _listed(systems)
    members, signatures, dt = {}, [], None
    for index, system in zip(np.ndindex(*shape), listed, strict=True):
        with naming(index):
            members[index], signature = _member(system, same_states)
            signatures.append(signature)
            dt = common_dt(signature.dt, dt, "the model", "an earlier one")
            first = next(iter(members.values()))
            _check_alike(members[index], signature, first, signatures[0], same_states)
    members = {index: with_dt(system, dt) for index, system in members.items()}
    return Members(members, [replace(each, dt=dt) for each in signatures], shape)


@contextmanager
def naming(position: Position) -> Iterator[None]:
    """Say in an error of which member it is."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{describe_position(position)}: {error}") from None


def is_list(thing: Any) -> bool:
    if isinstance(thing, np.ndarray):
        return thing.dtype == object and thing.ndim > 0
    return isinstance(thing, list | tuple)


def _listed(systems: Any) -> tuple[list[Any], Shape]:
    if not is_list(systems):
        raise TypeError(
            "systems must be a list of models in the order of the schedule, or a list "
            f"of such lists, not {kind_of(systems)}; for one model use iha_reduce"
        )
    listed, shape = list(systems), [len(systems)]
    if any(map(is_list, systems)):
        shape.append(len(systems[0]) if is_list(systems[0]) else 0)
        for index, row in enumerate(systems):
            if not is_list(row) or len(row) != shape[1]:
                raise ValueError(
                    f"systems[{index}] is not a list of as many models as the others; "
                    "a grid of two parameters must be full"
                )
        listed = [system for row in systems for system in row]
    if any(map(is_list, listed)):
        raise ValueError("a family may have two parameters at most; fix the others")
    if not 0 < len(listed) <= _MOST_MEMBERS:
        raise ValueError(
            f"systems has {len(listed)} members; give 1 to {_MOST_MEMBERS:,}"
        )
    return listed, tuple(shape)


def _member(system: Any, same_states: bool) -> tuple[Any, Signature]:
    if isinstance(system, SparseStateSpace):
        return system, Signature.of(system)
    model, signature = dense_system(system)
    if not isinstance(system, _WITHOUT_STATES):
        return signature.statespace(model, "member"), signature
    if same_states:
        raise TypeError(
            "a transfer function has no states that it could share with the other "
            "members; pass same_states=False, or give StateSpace objects"
        )
    if isinstance(system, signal.lti | signal.dlti):
        system = signature.statespace(model, "member")
    return system, signature


def _check_alike(
    system: Any, own: Signature, first: Any, theirs: Signature, same_states: bool
) -> None:
    shapes = [(each.noutputs, each.ninputs) for each in (system, first)]
    if shapes[0] != shapes[1]:
        raise ValueError(
            "the model has {} outputs and {} inputs, but the first one has {} and {}; "
            "select the same channels in all".format(*shapes[0], *shapes[1])
        )
    for side in ("inputs", "outputs"):
        labels, others = (list(getattr(each, side)) for each in (own, theirs))
        if labels != others:
            raise ValueError(
                f"the model's {side} have the labels {labels}, but the first one's "
                f"have {others}; give all the same labels, in the same order"
            )
    if same_states and system.nstates != first.nstates:
        raise ValueError(
            f"the model has {system.nstates} states, but the first one has "
            f"{first.nstates}; if their states are not the same, pass same_states=False"
        )


def check_family_reduction(
    members: Members, order: Any, efforts: Iterable[str], **options: Any
) -> ReductionOptions:
    """Return the options, which are those of `check_reduction` that a family has."""
    if order is not None:
        arguments.check_count(order, "order")
    if (order is None) == (options["tol"] is None):
        raise ValueError(
            "give either order, as in reduce_family(systems, 6), or tol, as in "
            "reduce_family(systems, tol=1e-2)"
        )
    first = lattice(members.shape)[0]
    system = members.at(first)
    with naming(first):
        check_system(system)
    options |= {"method": "minimax", "passive": None}
    return check_reduction(system, order, efforts, None, **options)[1]
