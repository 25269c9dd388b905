"""From whatever system the user passes to a checked model."""

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from sys import maxsize
from typing import Any, NamedTuple, Protocol, TypeAlias

import control
import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from .._linalg.frequencies import WHOLE_AXIS
from .._linalg.realization import Realization
from .._linalg.timebase import ContinuousTime, timebase_of
from .._linalg.units import Units
from .._models.dense import decompose
from .._models.direct import DirectSolves
from .._models.full_model import FullModel
from .._models.function.sampling import sample
from .._models.function.stand_in import most_states
from .._models.function.values import Values
from .._models.sparse.descriptor import (
    FinitePart,
    ImproperError,
    UnclassifiedError,
    finite_part,
)
from .._models.sparse.pencil import Pencil
from .._models.sparse.pencil_solves import PencilSolves
from .._models.sparse.sparse_model import project
from .._models.sparse.structure import Structure
from .._runtime.arrays import FAR, Array
from .._runtime.tolerances import SAME_NUMBER
from .arguments import SampleTime, check_band, check_dt
from .foreign import SAMPLED_FUNCTION, kind_of, remedy_for
from .improper_ports import Prepare, improper_fraction, improper_pencil
from .matrices import real_array
from .signals import Signature
from .sparse_system import SparseStateSpace, descriptor_errors, pencil_of
from .structures import (
    feedthrough_of,
    is_projected_in_modes,
    one_triangle_suspicion,
    structure_of,
)
from .transfer_function import (
    realize_roots,
    realize_transfer_function,
    with_shared_poles_merged,
)

_MOST_LISTED = 20


class ScipySystem(Protocol):
    """One of `scipy.signal`'s lti and dlti classes, which have no type information."""

    @property
    def dt(self) -> Any: ...

    @property
    def zeros(self) -> Array: ...


DenseSystem: TypeAlias = control.StateSpace | control.TransferFunction | ScipySystem
Function: TypeAlias = Callable[[complex], ArrayLike]
System: TypeAlias = DenseSystem | SparseStateSpace | Function
Weight: TypeAlias = DenseSystem | ArrayLike


class CheckedSystem(NamedTuple):
    """How to prepare a model, what to label its reductions with, and its whole D.

    D is infinite if the model has a term in s, and of a function only its shape is
    known yet. `suspicion` says why the matrices may not be what the user meant. No
    order above `most_order` can be had. `source` is what was checked.
    """

    prepare: Prepare
    signature: Signature
    D: Array
    states: int
    suspicion: str = ""
    most_order: int = maxsize
    source: Any = None
    #: Converts a reduction back, if the model is prepared in other units.
    in_own_units: Callable[[Realization], Realization] = lambda model: model


def check_system(
    sys: Any, executor: Executor | None = None, band: Any = None
) -> CheckedSystem:
    """Return the checked model. With a finite `band`, it may have a term in s."""
    if getattr(getattr(sys, "__self__", None), "sampling_time", 0):
        remedy = SAMPLED_FUNCTION.format("the function")
        raise ValueError(f"the function's model has a sampling_time, so {remedy}")
    source = Values(sys, executor) if _is_function(sys) else sys
    checked = _checked(source, executor, band)._replace(source=source)
    if isinstance(source, Values):
        return checked._replace(signature=Signature.of_function(sys))
    return checked


def with_units(
    system: CheckedSystem, units: Units, executor: Executor | None, band: Any
) -> CheckedSystem:
    scaled = _checked(in_units(_from_scipy(system.source), units), executor, band)
    undo = partial(units.undone, D=system.D)
    return system._replace(prepare=scaled.prepare, D=scaled.D, in_own_units=undo)


def _checked(sys: Any, executor: Executor | None, band: Any) -> CheckedSystem:
    if isinstance(sys, SparseStateSpace):
        with descriptor_errors():
            try:
                return _check_sparse(sys, executor)
            except ImproperError:
                if not (top := _finite_top(sys, band)):
                    raise
                pencil = pencil_of(sys).well_scaled()
                return _with_slope(improper_pencil(pencil, top, executor), sys)
    if isinstance(sys, Values):
        return _check_function(sys)
    is_fraction = isinstance(sys, control.TransferFunction | signal.TransferFunction)
    if is_fraction and (top := _finite_top(sys, band)):
        fraction = _from_scipy(sys)
        if prepare := improper_fraction(fraction, top):
            return _with_slope(prepare, fraction)
    dense, signature = dense_system(sys)
    prepare = partial(decompose, dense, signature.timebase, repeats_poles=is_fraction)
    return CheckedSystem(prepare, signature, dense.D, dense.order)


def _is_function(sys: Any) -> bool:
    """Whether it is a function of s, and not a system or response that is callable.

    One of its linear systems counts if nothing but its values is known to us.
    """
    if isinstance(sys, control.LTI):
        known = control.StateSpace, control.TransferFunction, control.FRD
        return not (isinstance(sys, known) or sys.dt)
    others = control.InputOutputSystem, control.TimeResponseData, SparseStateSpace, type
    return callable(sys) and not isinstance(sys, others)


def _check_function(values: Values) -> CheckedSystem:
    prepare, unknown = partial(sample, values), np.zeros(values.shape)
    most = most_states(values.shape)
    return CheckedSystem(prepare, Signature("", 0), unknown, maxsize, most_order=most)


def _finite_top(sys: Any, band: Any) -> float | None:
    """Return a band's finite end, in continuous time; a term in z is never causal."""
    high = FAR if sys.dt else check_band(band, ContinuousTime()).high
    return high if high < FAR else None


def _with_slope(prepare: Prepare, sys: Any) -> CheckedSystem:
    infinite = np.full((sys.noutputs, sys.ninputs), np.inf)
    return CheckedSystem(prepare, Signature.of(sys), infinite, sys.nstates or 0)


def dense_system(
    sys: Any, *, merges_poles: bool = False
) -> tuple[Realization, Signature]:
    """Return a realization and its labels, maybe with shared poles merged."""
    sys = _from_scipy(sys)
    _refuse_other_kinds(sys)
    signature = Signature.of(sys)
    if sys.ninputs == 0 or sys.noutputs == 0:
        raise ValueError("the system must have at least one input and one output")
    if not isinstance(sys, control.TransferFunction):
        return _checked_matrices(sys), signature
    model = realize_transfer_function(sys, signature.timebase)
    if merges_poles:
        model = with_shared_poles_merged(model, signature.timebase, even_marginal=True)
    return model, signature


def common_dt(own: SampleTime, theirs: SampleTime, who: str, whom: str) -> SampleTime:
    """Return the time base of two systems together, by python-control's rule.

    None takes the other's, and True the other's period.
    """
    if own is None or (own is True and theirs):
        return theirs
    if theirs is None or (theirs is True and own):
        return own
    if not np.isclose(own, theirs, SAME_NUMBER, 0):
        raise ValueError(
            f"{who} has dt={own} but {whom} has dt={theirs}; give both the same time "
            "base, for example with control.sample_system"
        )
    return theirs


def with_dt(sys: Any, dt: SampleTime) -> Any:
    """Return a copy in another time base. SciPy's systems and functions have none."""
    if not isinstance(sys, control.LTI | SparseStateSpace) or sys.dt is dt:
        return sys
    timed = copy(sys)
    timed.dt = dt
    return timed


def _check_sparse(sys: SparseStateSpace, executor: Executor | None) -> CheckedSystem:
    signature, pencil = Signature.of(sys), pencil_of(sys)
    timebase = signature.timebase
    structure = structure_of(sys, pencil)
    suspicion = one_triangle_suspicion(structure) if structure else ""
    prepare: Prepare
    if structure and is_projected_in_modes(structure):
        # A user's solver may count on the size of its matrix.
        structure = (structure if sys.solver else structure.wired()).well_scaled()
        prepare = partial(_projected, structure, timebase, executor)
        D = feedthrough_of(structure)
        return CheckedSystem(prepare, signature, D, pencil.order, suspicion)
    pencil, finite = _finite_part(pencil, None if sys.solver else structure)
    if isinstance(finite, Realization):
        solves = DirectSolves(finite, timebase)
        given = PencilSolves(replace(pencil, solver=None), solves)
        prepare = partial(decompose, finite, timebase, given=given)
    else:
        prepare = partial(_projected, finite, timebase, executor)
    return CheckedSystem(prepare, signature, finite.D, pencil.order, suspicion)


def _finite_part(
    pencil: Pencil, structure: Structure | None
) -> tuple[Pencil, FinitePart | Realization]:
    """Return the pencil scaled, a structure in its own units, and its finite part."""
    if structure:
        with suppress(UnclassifiedError):
            scaled = structure.well_scaled().as_pencil().well_scaled()
            return scaled, finite_part(scaled)
    pencil = pencil.well_scaled()
    return pencil, finite_part(pencil)


def _projected(*arguments: Any) -> FullModel:
    with descriptor_errors():
        return project(*arguments)


def check_weight(
    weight: Any, keyword: str, system: CheckedSystem, axis: int
) -> Realization | None:
    """Return the continuous image of a weight on the outputs (axis 0) or inputs (1)."""
    if weight is None:
        return None
    weight = _from_scipy(weight)
    if isinstance(weight, control.StateSpace | control.TransferFunction):
        image = _dynamic_weight(weight, keyword, system.signature)
    elif callable(weight) or remedy_for(weight):
        raise TypeError(
            f"{keyword} must be a StateSpace, a TransferFunction or a constant, not a "
            f"{kind_of(weight)}"
        )
    else:
        image = Realization.static(np.atleast_2d(real_array(weight, keyword)))

    size = system.D.shape[axis]
    if image.D.shape == (1, 1):
        parts = image.A, image.B, image.C, image.D
        A, B, C, D = (np.kron(np.eye(size), part) for part in parts)
        image = Realization(A, B, C, D)
    if image.D.ndim != 2 or image.D.shape[1 - axis] != size:
        own, theirs = (("inputs", "outputs"), ("outputs", "inputs"))[axis]
        raise ValueError(
            f"{keyword} must be SISO or have {size} {own}, to match the system's "
            f"{theirs}, but its shape is {image.D.shape}"
        )
    if image.order == 0 and not image.D.any():
        raise ValueError(f"{keyword} is zero, which would make every model optimal")
    return image


def format_poles(poles: Array) -> str:
    shown = np.sort_complex(poles)[::-1][:_MOST_LISTED] + 0.0
    listed = ", ".join(f"{p if p.imag else p.real:.6g}" for p in shown)
    return f"{listed}, ... ({len(poles)} in all)" if len(poles) > len(shown) else listed


def _dynamic_weight(weight: Any, keyword: str, signature: Signature) -> Realization:
    try:
        timed = with_dt(weight, signature.dt) if weight.dt is None else weight
        full = check_system(timed).prepare(lambda _: 0.0, WHOLE_AXIS)
    except ValueError as error:
        raise ValueError(f"{keyword}: {error}") from None
    working = full.working
    if working.stable.order + working.kept.order:
        common_dt(weight.dt, signature.dt, keyword, "the system")
    if working.kept.order:
        raise ValueError(
            f"{keyword} must be stable, but has the unstable or marginal pole(s) "
            f"{format_poles(working.kept.poles)}; move them slightly inside the "
            "stable region"
        )
    # A weight that is not known to three digits would put the weighted error in doubt.
    if full.uncertainty > 1e-3 * working.size:
        raise ValueError(
            f"{keyword} is too ill-conditioned to be evaluated reliably; give it in a "
            "better realization, or without its fastest poles"
        )
    # A minimal realization would lose the channels that are small in their units.
    return working.system if working.stable.D.size == 1 else working.stable


def _from_scipy(sys: Any) -> Any:
    """Return python-control's form of an `lti`; a zpk form meets no polynomials."""
    if not isinstance(sys, signal.lti | signal.dlti):
        return sys
    dt = check_dt(sys.dt) or 0
    if isinstance(sys, signal.TransferFunction):
        rows = [[real_array(row, "the numerator")] for row in np.atleast_2d(sys.num)]
        denominator = real_array(sys.den, "the denominator")
        return control.tf(rows, [[denominator]] * len(rows), dt)
    if isinstance(sys, signal.ZerosPolesGain):
        sys = realize_roots(sys.zeros, sys.poles, sys.gain, timebase_of(dt).origin)
    matrices = (real_array(getattr(sys, name), name) for name in "ABCD")
    return control.ss(*matrices, dt, remove_useless_states=False)


def _refuse_other_kinds(sys: Any) -> None:
    if isinstance(sys, control.StateSpace | control.TransferFunction):
        return
    if isinstance(sys, control.FrequencyResponseData):
        raise TypeError(
            "frequency response data (an FRD) has no states; fit a model to it with "
            "loewner_realization(frd), and pass that"
        )
    if _is_function(sys):
        raise TypeError(
            "a model with states is needed here; make one of the function first, with "
            "iha_reduce(function, tol=1e-3)"
        )
    if isinstance(sys, control.NonlinearIOSystem):
        raise TypeError(
            "a nonlinear system has no transfer function; linearize it first, with "
            "control.linearize"
        )
    remedy = remedy_for(sys) or "build one with control.ss or load_system"
    raise TypeError(
        "sys must be a control.StateSpace, a control.TransferFunction, one of "
        "SciPy's lti or dlti, a SparseStateSpace or a function of s, not "
        f"{kind_of(sys)}; {remedy}"
    )


def _checked_matrices(sys: Any) -> Realization:
    A, B, C, D = (real_array(getattr(sys, name), name) for name in "ABCD")
    n, p, m = sys.nstates, sys.noutputs, sys.ninputs
    if n == 0:
        return Realization.static(D)
    if (A.shape, B.shape, C.shape, D.shape) != ((n, n), (n, m), (p, n), (p, m)):
        raise ValueError(
            f"the shapes of A {A.shape}, B {B.shape}, C {C.shape} and D {D.shape} do "
            "not fit together; build the system again with control.ss"
        )
    return Realization(A, B, C, D)


def in_units(sys: Any, units: Units) -> Any:
    """Return the same kind of object; `sys` is checked, and none of SciPy's."""
    if isinstance(sys, Values):
        return sys.times(units.factors)
    if isinstance(sys, control.TransferFunction):
        numerators = [
            [factor * num for factor, num in zip(factors, row, strict=True)]
            for factors, row in zip(units.factors, sys.num, strict=True)
        ]
        return control.tf(numerators, sys.den, sys.dt)
    own = pencil_of(sys) if isinstance(sys, SparseStateSpace) else sys
    B, C, D = units.on_ports(own.B, own.C, own.D)
    if not isinstance(sys, SparseStateSpace):
        return control.ss(sys.A, B, C, D, sys.dt, remove_useless_states=False)
    scaled = copy(sys)
    scaled.B, scaled.C, scaled.D = B, C, D
    return scaled
