"""One seeded case each: reduce it, and judge the outcome apart from the report."""

import warnings
from typing import Any, NamedTuple

import control
import numpy as np

from control_iha import ReductionReport, iha_reduce, reduce_controller
from testbed import measure
from testbed.measure import solved
from testbed.models import exports, graded
from testbed.models.awkward import KINDS, Known
from testbed.models.syntheses import is_stabilising, peak, sweeps, synthesis


class Trial(NamedTuple):
    """The outcome for one system.

    `excess` is the error over the most that the report allows, and `over_clean` the
    error over that of the system's clean equivalent.
    """

    exception: str = ""
    is_stable: bool = True
    warns: bool = False
    excess: float = 0.0
    over_clean: float = 1.0

    @property
    def is_silently_wrong(self) -> bool:
        return self.excess > 1 and not self.warns

    @property
    def differs_from_clean(self) -> bool:
        return abs(self.over_clean - 1) > 0.02 and not self.warns


def draw(kind: str, seed: int) -> tuple[Known, int]:
    """Return a system, and any order below its own."""
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    known = KINDS[kind](rng)
    states = 2 * known.system.nstates // 5 if "RLC" in kind else known.system.nstates
    return known, int(rng.integers(1, min(states, 21)))


def true_error(known: Known, reduced: control.StateSpace) -> tuple[float, float]:
    """Return the largest error and gain on a sweep that resolves every pole."""
    origin = 1.0 * reduced.isdtime(strict=True)
    motion = reduced.A - origin * np.eye(reduced.nstates)
    poles = np.append(known.poles, np.linalg.eigvals(motion))
    poles = poles / (2 + poles) if origin else poles
    around = abs(poles.imag[:, None]) + poles.real[:, None] * np.linspace(-4, 4, 81)
    spread = np.geomspace(abs(poles).min() / 100, 100 * abs(poles).max(), 1000)
    s = 1j * np.unique(abs(np.append(around, spread)))
    s = 2 * s / (1 - s) if origin else s
    full = known.response(s)
    error = full - solved(motion, reduced, s)
    return tuple(np.linalg.norm(x, 2, axis=(1, 2)).max() for x in (error, full))


def _reduced(
    system: Any, order: int
) -> tuple[control.StateSpace, ReductionReport, bool]:
    """Also return whether the call warned of a doubt."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reduced, report = iha_reduce(system, order, full_output=True)
    # That fewer states are exact is no doubt.
    warns = any("reproduce the model" not in str(each.message) for each in caught)
    return reduced, report, warns


def _against_closed_form(known: Known, order: int) -> tuple[Trial, float]:
    reduced, report, warns = _reduced(known.system, order)
    error, norm = true_error(known, reduced)
    excess = error / (1.01 * report.error + 1e-9 * norm)
    return Trial("", measure.is_stable(reduced), warns, excess), error


def awkward_trial(kind: str, seed: int) -> Trial:
    return _against_closed_form(*draw(kind, seed))[0]


def graded_trial(kind: str, seed: int) -> Trial:
    (known, clean), order = graded.draw(kind, seed)
    outcome, error = _against_closed_form(known, order)
    return outcome._replace(over_clean=error / _reduced(clean, order)[1].error)


def structure_trial(form: str, seed: int) -> Trial:
    """Judge by solves with the exported matrices, at and between the resonances."""
    (clean, exported, first, is_free), order = exports.draw(form, seed)
    reduced, report, warns = _reduced(exported.system, order)
    poles = reduced.poles()
    # A wrong count of rigid-body poles counts as unstable, unless it is told.
    has_rigid_modes = np.count_nonzero(poles == 0) == (2 if is_free else 0)
    is_stable = np.all(poles[poles != 0].real < 0) and (has_rigid_modes or warns)
    around = abs(poles.imag[:, None]) + poles.real[:, None] * np.linspace(-1, 1, 3)
    sweep = np.geomspace(first / 100, 1000 * first, 60)
    omega = np.unique(
        [*around.ravel(), *sweep, min(report.peak_frequency, 1e6 * first)]
    )
    # Towards zero, the last digits decide a free structure's response.
    omega = omega[omega > (first / 2 if is_free else 0)]
    full = exported.response(omega)
    error = abs(full - solved(reduced.A, reduced, 1j * omega).ravel()).max()
    excess = error / (1.02 * report.error + 1e-9 * abs(full).max())
    expected = exported.unit * _reduced(clean.system, order)[1].error
    return Trial("", bool(is_stable), warns, excess, report.error / expected)


class Outcome(NamedTuple):
    """`rise` is a generalized plant's cost over the full one's; `change` is in S."""

    refusal: str = ""
    is_stable: bool = True
    warns: bool = False
    has_high_peak: bool = False
    fast_poles: int = 0
    keeps_one: bool = False
    rise: float = 0.0
    change: float = 0.0

    @property
    def faults(self) -> list[bool]:
        """A peak that has doubled must be told, and nothing else is worth a warning."""
        return [
            bool(self.refusal),
            not self.is_stable,
            self.warns != self.has_high_peak,
            self.has_high_peak and 0 < self.rise < 1,
            self.keeps_one,
            self.fast_poles > 0 and self.rise > 1.01,
        ]


def without_fast_poles(seed: int, effort: str = "normal") -> Outcome | None:
    """Take off one state for each fast pole, and at least one."""
    if (case := synthesis(seed)) is None:
        return None
    full, fast = case.controller, 1e3 * max(abs(case.plant.poles()).max(), 10)
    count = np.count_nonzero(abs(full.poles()) > fast)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            reduced = reduce_controller(
                full, case.plant, full.nstates - max(count, 1), effort=effort
            )
        except ValueError as error:
            return Outcome(str(error))
    before, after = sweeps(case, full, reduced)
    return Outcome(
        "",
        is_stabilising(case, reduced),
        bool(caught),
        peak(after.S) > 2 * peak(before.S) or peak(after.T) > 2 * peak(before.T),
        count,
        count > 0 and abs(reduced.poles()).max(initial=0) > fast,
        0.0 if case.is_ordinary else peak(after.loop) / peak(before.loop),
        peak(after.S - before.S) if case.is_ordinary else 0.0,
    )
