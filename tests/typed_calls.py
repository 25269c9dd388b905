"""Calls whose types mypy must infer. It is checked, and never run."""

from typing import assert_type

import numpy as np
from control import (
    ControlPlot,
    FrequencyResponseData,
    NonlinearIOSystem,
    StateSpace,
    TransferFunction,
)

from control_iha import (
    Comparison,
    ControllerReport,
    DeadTimeReport,
    FamilyReport,
    FitReport,
    IrkaReport,
    ReductionReport,
    SparseStateSpace,
    StateMaps,
    compare_reductions,
    fit_dead_time,
    hankel_reduce,
    iha_reduce,
    irka,
    load_system,
    loewner_realization,
    reduce_controller,
    reduce_family,
    scheduled_system,
    state_maps,
    write_spice,
)


def reductions(sys: StateSpace, weight: TransferFunction, flag: bool) -> None:
    assert_type(iha_reduce(sys, 3), StateSpace)
    assert_type(iha_reduce(weight, np.int64(3), full_output=False), StateSpace)
    assert_type(iha_reduce(sys, tol=1e-3, output_weight=weight), StateSpace)
    assert_type(iha_reduce(sys, range(4), input_weight=[[2.0]]), list[StateSpace])
    assert_type(iha_reduce(sys, np.arange(4)), list[StateSpace])
    one = iha_reduce(sys, 3, full_output=True)
    assert_type(one, tuple[StateSpace, ReductionReport])
    assert_type(one[1].plot(), ControlPlot)
    many = iha_reduce(sys, [2, 3], full_output=True)
    assert_type(many, tuple[list[StateSpace], list[ReductionReport]])
    either = iha_reduce(sys, 3, full_output=flag)
    assert_type(either, StateSpace | tuple[StateSpace, ReductionReport])

    assert_type(irka(sys, 3, shifts=[1, 2, 3]), StateSpace)
    assert_type(irka(sys, (2, 3)), list[StateSpace])
    assert_type(irka(sys, 3, full_output=True), tuple[StateSpace, IrkaReport])
    runs = irka(sys, [2, 3], full_output=True)
    assert_type(runs, tuple[list[StateSpace], list[IrkaReport]])

    assert_type(hankel_reduce(sys, 3), StateSpace)
    assert_type(hankel_reduce(sys, [3]), list[StateSpace])
    assert_type(compare_reductions(sys, 3), Comparison)


def controllers(K: StateSpace, plant: TransferFunction) -> None:
    assert_type(reduce_controller(K, plant, tol=0.1), StateSpace)
    many = reduce_controller(K, plant, [1, 2], full_output=True)
    assert_type(many, tuple[list[StateSpace], list[ControllerReport]])


def fits(data: FrequencyResponseData) -> None:
    assert_type(loewner_realization(data), StateSpace)
    fit = loewner_realization([1j, 2], 1, points=[0, 1], full_output=True)
    assert_type(fit, tuple[StateSpace, FitReport])


def sparse_models() -> None:
    sys = load_system("rail.mat")
    assert_type(sys[0, ["u[1]"]], SparseStateSpace)
    assert_type(sys.to_statespace(), StateSpace)
    assert_type(iha_reduce(SparseStateSpace(-np.eye(2), [1, 0], [0, 1]), 1), StateSpace)


def functions() -> None:
    assert_type(iha_reduce(lambda s: np.exp(-s) / (s + 1), 8), StateSpace)


def families(members: list[StateSpace]) -> None:
    assert_type(reduce_family(members, 3, full_output=True)[1], FamilyReport)
    assert_type(scheduled_system(members, [0, 1]), NonlinearIOSystem)


def dead_times(sys: StateSpace) -> None:
    assert_type(fit_dead_time(sys, 1), tuple[StateSpace, float])
    assert_type(fit_dead_time(sys, 1, full_output=True)[2], DeadTimeReport)
    assert_type(iha_reduce(sys, 1, gap=True), StateSpace)


def exports(sys: SparseStateSpace, reduced: StateSpace) -> None:
    assert_type(state_maps(sys, reduced), StateMaps)
    assert_type(write_spice(reduced, "a.cir", kind="scattering", z0=[50, 75]), str)


def mistakes(sys: StateSpace) -> None:
    """Each is an error, since mypy reports an ignore that is not needed."""
    iha_reduce("rail.mat", 3)  # type: ignore[call-overload]
    iha_reduce(sys, 2.5)  # type: ignore[call-overload]
    iha_reduce(sys, 3, match_cd=True)  # type: ignore[call-overload]
