"""The times at which step responses are drawn, and their values there.

python-control's own horizon ignores growth, aliases a sharp mode, and takes the slow
poles of a sampled system for integrators.
"""

from functools import cache

import control
import numpy as np
import scipy.linalg as la

from .._runtime.arrays import Array

# An even axis has from so many points to so many.
_FEWEST, _MOST = 1500, 20_000


def step_times(systems: list[control.StateSpace], delay: float) -> tuple[Array, bool]:
    """Return times from 0, and whether they are for a logarithmic axis."""
    dt = max(float(system.dt or 0) for system in systems)
    poles: Array = np.concatenate([_visible_poles(system) for system in systems])
    # A stable mode is followed for six time constants, an undamped one for ten periods,
    # and an unstable one for four time constants.
    is_undamped = -poles.real < 1e-9 * np.abs(poles)
    rates = np.maximum(-poles.real, np.where(is_undamped, np.abs(poles) / 10, 0))
    end = 6 / rates.min() if poles.size else 10 * (dt or delay or 1)
    growth = poles.real.max(initial=0)
    end = (4 / growth if growth * end > 4 else end) + delay
    swing = np.abs(poles.imag[np.abs(poles.imag) > -2 * poles.real]).max(initial=0)
    if poles.size and not (swing or delay) and 1 / end < np.abs(poles).max() / 3000:
        first = dt or 0.01 / np.abs(poles).max()
        steps = first * 2.0 ** np.arange(np.log2(end / first / 10 + 1))
        return np.cumsum(np.append(0, np.repeat(steps, 10))), True
    # A period of the fastest swing gets twelve points.
    step = 1 / max(_FEWEST / end, 2 * swing)
    step = dt * max(step // dt, 1) if dt else step
    return step * np.arange(np.clip(np.ceil(end / step), 10, _MOST) + 1), False


def step_values(system: control.StateSpace, time: Array) -> Array:
    """Return the exact responses, as outputs x inputs x times."""
    (n, m), dt = np.shape(system.B), float(system.dt or 0)
    held = bool(dt) * np.eye(n + m)
    held[:n] = np.hstack([system.A, system.B])

    @cache
    def transition(step: float) -> Array:
        if dt:
            return np.linalg.matrix_power(held, round(step / dt))
        return la.expm(step * held)

    seen, state = np.hstack([system.C, system.D]), np.eye(n + m, m, -n)
    outputs = [seen @ state]
    for step in np.diff(time):
        state = transition(float(f"{step:.9g}")) @ state
        outputs.append(seen @ state)
    return np.stack(outputs, axis=2)


def _visible_poles(system: control.StateSpace) -> Array:
    """Return as rates those that grow or add 1% to a step, but for integrators."""
    native, vectors = np.linalg.eig(system.A)
    offsets = np.abs(native - bool(system.dt))
    is_moving = offsets > 1e-9 * np.abs(system.A).max(initial=0)
    left = np.abs(system.C @ vectors)[:, None, is_moving]
    right = np.abs(np.linalg.pinv(vectors) @ system.B).T[None, :, is_moving]
    sizes = left * right / offsets[is_moving]
    is_visible = np.any(
        sizes > 0.01 * sizes.max(axis=2, keepdims=True, initial=0), (0, 1)
    )
    is_growing = (np.abs(native) > 1) if system.dt else (native.real > 0)
    poles = native[is_moving][is_visible | is_growing[is_moving]] + 0j
    if system.dt:
        # A pole at z = 0 lasts for about a sample.
        poles = np.log(np.where(np.abs(poles) < 0.01, 0.01, poles)) / system.dt
    return poles
