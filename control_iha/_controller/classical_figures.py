"""The figures of a loop with one channel: its margins, and a controller's PID gains."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from .._linalg.realization import Realization
from .._linalg.timebase import Timebase
from .._runtime.arrays import FAR, Array
from .._runtime.tolerances import SAME_NUMBER
from .integral_action import Offsets


def pid_gains(
    controller: Realization, timebase: Timebase, offsets: Offsets
) -> tuple[float, float, float, float] | None:
    """Return kp, ki, kd and T of kp + ki / s + kd s / (T s + 1), if it is of that form.

    In discrete time, s stands for Tustin's 2 (z - 1) / (dt (z + 1)).
    """
    if controller.D.shape != (1, 1) or controller.order not in (1, 2):
        return None
    image, unit = timebase.to_continuous(controller), timebase.image_unit
    poles, vectors = np.linalg.eig(image.A)
    is_double = len(poles) == 2 and np.ptp(poles) <= SAME_NUMBER * np.abs(image.A).max()
    if np.iscomplexobj(poles) or is_double:
        return None
    residues = (image.C @ vectors)[0] * np.linalg.solve(vectors, image.B)[:, 0]
    slow, *fast = np.argsort(np.abs(poles))
    kp, ki, kd, lag = image.D.item(), residues[slow], 0.0, 0.0
    if fast:
        lag = -1 / poles[fast[0]]
        kp, kd = kp + lag * residues[fast[0]], -(lag**2) * residues[fast[0]]
    # A pole is nearly an integrator if the loop and the PI's zero lie far above it.
    rate = abs(poles[slow])
    if not (
        offsets.is_integrating_at(np.array([rate]))[0] and 20 * rate * abs(kp) < abs(ki)
    ):
        return None
    return float(kp), float(ki / unit), float(kd * unit), float(lag * unit)


def margins(S: Realization, grid: Array) -> tuple[float, float]:
    """Return the gain margin that is nearest to 1, and the least phase margin.

    The loop is L = 1 / S - 1. So it is real where S is, and of size 1 where the real
    part of S is a half.
    """

    def values_where(part: Callable[[Array], Array]) -> Array:
        def at(omega: float) -> float:
            return float(part(S(np.array([1j * omega]))).item())

        signs = np.sign(part(S(1j * grid)).ravel())
        brackets = [grid[k : k + 2] for k in np.flatnonzero(signs[1:] * signs[:-1] < 0)]
        roots = [
            brentq(at, *pair, xtol=1e-9 * pair[1])
            for pair in brackets
            if at(pair[0]) * at(pair[1]) < 0
        ]
        return (S(1j * np.array(roots)).ravel()) if roots else np.zeros(0)

    real = np.append(values_where(np.imag), S(1j * np.array([0, FAR]))).real
    # Where S is 0 or 1 but for rounding, the loop is infinite or has faded.
    real = real[(real < -1e-6) | (real > 1 + 1e-6)]
    gain = min(
        real / (real - 1), key=lambda factor: abs(np.log(factor)), default=np.inf
    )
    phases = np.abs(np.angle(1 - 1 / values_where(lambda x: x.real - 0.5), deg=True))
    return float(gain), float(phases.min(initial=np.inf))
