"""The option `passive`: its check, and what users are told of input and result."""

from collections.abc import Callable

import numpy as np

from .._boundary.arguments import check_choice
from .._boundary.systems import format_poles
from .._linalg.frequencies import Band, pole_band
from .._linalg.realization import Realization
from .._linalg.samples import ON_THE_AXIS, Samples
from .._linalg.timebase import Timebase
from .._models.full_model import FullModel
from .._models.working import WorkingModel
from .._runtime.arrays import FAR, Array, adjoint, gains, semidefinite_factor
from .._runtime.calls import warn
from .kinds import FORGIVEN, PROVED, Compliance, Impedance, Passivity, Scattering

KINDS: dict[str, Passivity] = {
    "impedance": Impedance(),
    "scattering": Scattering(),
    "compliance": Compliance(),
}
# What counts as lossless, as a share of the response.
_LOSSLESS = 1e-6


def check_passive(
    passive: object, shape: tuple[int, ...], timebase: Timebase
) -> Passivity | None:
    if passive is None:
        return None
    kind = KINDS[check_choice(passive, "passive", KINDS)]
    if not kind.is_bounded and shape[0] != shape[1]:
        raise ValueError(
            f"passive={passive!r} needs as many outputs as inputs, each the partner of "
            f"one input, but there are {shape[0]} and {shape[1]}; select the ports"
        )
    if isinstance(kind, Compliance) and timebase.origin:
        raise ValueError(
            "passive='compliance' is for continuous time, where a velocity is s times "
            "a displacement; reduce or fit in continuous time, and then sample with "
            "method='bilinear'"
        )
    return kind


def passivity_beside(
    kind: Passivity, working: WorkingModel, caveat: str = ""
) -> Passivity:
    """Return what a stable part must satisfy, beside an unstable or marginal one.

    A `caveat` says why the kept poles may be false.
    """
    kept = working.kept
    if kept.order == 0:
        return kind
    if (beside := None if kind.is_bounded else _beside_lossless(kind, working)) is None:
        name = next(name for name, each in KINDS.items() if each is kind)
        raise ValueError(
            f"passive={name!r} cannot be met: the pole(s) {format_poles(kept.poles)} "
            "are kept exactly, and are not those of a passive system. Check the "
            "model's signs and ports, or leave out passive"
            + (f". Note that {caveat}" if caveat else "")
        )
    return beside


def _beside_lossless(kind: Passivity, working: WorkingModel) -> Passivity | None:
    kept = working.kept
    if not isinstance(kind, Compliance):
        offset = _lossless_real_part(kept, working, bool(working.timebase.origin))
        return None if offset is None else Impedance(offset)
    velocities = kept.with_output(kept.C @ kept.A, kept.C @ kept.B)
    if (mobility := _lossless_real_part(velocities, working, True)) is None:
        return None
    root = semidefinite_factor(mobility)
    return Compliance(root @ root.T)


def _lossless_real_part(
    kept: Realization, working: WorkingModel, has_offset: bool
) -> Array | None:
    """Return the real part on the axis, if it is constant and only rises beyond.

    That holds for simple poles on the axis with semidefinite residues. The constant is
    zero but in discrete time, and for the velocities of a free structure with damping.
    """
    timebase, poles = working.timebase, kept.poles
    # An integrator alone has no speed to judge its rounding errors by.
    slowest = timebase.origin or pole_band(working.stable.poles)[0]
    scale = max(np.abs(kept.A).max(), slowest)
    if timebase.clearance(poles).min() < -_LOSSLESS * scale:
        return None
    gaps = np.abs(poles[:, None] - poles)
    gaps[gaps <= _LOSSLESS * scale] = scale
    edges, steps = timebase.nearest_boundary(poles), 0.0137 * gaps.min(axis=1)
    outwards = steps * (edges if timebase.origin else 1)
    beside = timebase.nearest_boundary(
        np.append(edges + 1j * outwards, edges + 1j * 7 * outwards)
    )
    values = kept(np.append(beside, edges + outwards))
    real_parts = (values + adjoint(values)) / 2
    slack = _LOSSLESS * np.abs(values).max(axis=(1, 2))
    quietest = slack[: len(beside)].argmin()
    offset = real_parts[quietest].real if has_offset else 0 * kept.D
    if not timebase.origin and np.linalg.eigvalsh(offset)[0] < -slack[quietest]:
        return None
    rises = np.linalg.eigvalsh(real_parts - offset)
    is_constant = np.all((np.abs(rises).max(axis=1) <= slack)[: len(beside)])
    return offset if is_constant and np.all(rises[:, 0] >= -slack) else None


def proved_margin(passivity: Passivity, image: Realization) -> float:
    """Return the margin of a result, and warn if rounding has cost it its passivity."""
    worst = passivity.proved_worst(image).height
    if worst > PROVED * passivity.size_of(image):
        warn(
            f"rounding errors have left the result short of passive by {worst:.2g}; "
            "ask for a lower order or, in discrete time, sample more slowly"
        )
    return 0.0 - worst


def warn_of_active_data(
    passivity: Passivity, samples: Samples, in_words: Callable[[float], str]
) -> bool:
    """Return whether there was cause to."""
    violations = passivity.violations(samples.points, samples.values)
    violations[violations <= FORGIVEN * gains(samples.values)] = 0
    # In the left half-plane, a passive system may take any value.
    violations[samples.points.real < -ON_THE_AXIS * np.abs(samples.points)] = 0
    if violations.any():
        omega = abs(samples.points[violations.argmax()])
        _warn("the data are", passivity, violations.max(), in_words(omega))
    return bool(violations.any())


def warn_of_an_active_model(passivity: Passivity, full: FullModel, band: Band) -> None:
    """`band` is where the working model is accurate."""
    model = full.working.system
    peaks = passivity.worst(model, band)
    if peaks.height > _slack(passivity, full):
        omega = full.working.timebase.frequencies(peaks.omega[0])
        _warn("the model is", passivity, peaks.height, f"{omega:.4g} rad/s")


def refuse_active_pins(
    passivity: Passivity, full: FullModel, points: dict[str, float]
) -> None:
    """Refuse a value to keep that no passive model takes; the keys name the options."""
    model = full.working.system
    slack = FORGIVEN * passivity.size_of(model) + full.uncertainty
    for option, point in points.items():
        place = np.array([point + 0j])
        violation = passivity.violations(place, model(place))[0]
        if violation > slack:
            raise ValueError(
                f"the value that {option} keeps is short of passive by "
                f"{violation:.3g}; drop {option} or passive"
            )
        # Off the axis, only a constant can be lossless: the maximum principle.
        is_lossless = 0 < point < FAR and violation > -slack
        if is_lossless and passivity.worst(model).height > slack:
            raise ValueError(
                "in discrete time, only a constant is passive with a D that has no "
                f"loss, such as 0; drop {option} or passive, or sample with "
                "method='bilinear', which keeps passivity"
            )


def _slack(passivity: Passivity, full: FullModel) -> float:
    size = passivity.size_of(full.working.system)
    return FORGIVEN * size + full.uncertainty + full.working.distance


def _warn(subject: str, passivity: Passivity, size: float, frequency: str) -> None:
    warn(
        f"{subject} not passive: {passivity.finding.format(size)} at "
        f"{frequency}. The nearest passive model "
        "found is returned, and is off by at least that much there"
    )
