"""The option `passive`: its check, and what it makes of modes that are kept."""

import numpy as np

from control_iha._boundary.arguments import check_choice
from control_iha._boundary.systems import format_poles
from control_iha._linalg.frequencies import pole_band
from control_iha._linalg.realization import Realization
from control_iha._linalg.timebase import Timebase
from control_iha._models.working import WorkingModel
from control_iha._passivity.compliance import Compliance
from control_iha._passivity.passivity import Impedance, Passivity, Scattering
from control_iha._runtime.arrays import Array, adjoint, semidefinite_factor

KINDS: dict[str, Passivity] = {
    "impedance": Impedance(),
    "scattering": Scattering(),
    "compliance": Compliance(),
}
# What counts as lossless, as a share of the response.
_LOSSLESS = 1e-6
# Poles are probed at this share of the way to the next.
_NEAR = 0.0137
# And at this multiple of that.
_FURTHER = 7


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
    edges, steps = timebase.nearest_boundary(poles), _NEAR * gaps.min(axis=1)
    outwards = steps * (edges if timebase.origin else 1)
    beside = timebase.nearest_boundary(
        np.append(edges + 1j * outwards, edges + 1j * _FURTHER * outwards)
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
