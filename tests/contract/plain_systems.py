"""The plain systems that every public function must take, in each of their forms."""

from dataclasses import dataclass, replace

import control
import numpy as np
from scipy import signal

from control_iha import SparseStateSpace


@dataclass(frozen=True)
class Plain:
    """`order` is the least that is exact, and `kept` counts the poles not stable."""

    model: control.StateSpace
    order: int
    kept: int = 0
    passive: tuple[str, ...] = ()
    #: The time scale, by which all frequencies are multiplied.
    rate: float = 1.0

    def scaled(self, rate: float, gain: float) -> "Plain":
        (A, B, C, D), dt = control.ssdata(self.model), self.model.dt
        if dt is True:
            return replace(self, model=control.ss(A, B, gain * C, gain * D, dt))
        A, B, dt = (A, B, dt / rate) if dt else (rate * A, rate * B, dt)
        return replace(self, model=control.ss(A, B, gain * C, gain * D, dt), rate=rate)

    def frequencies(self, count: int = 60) -> np.ndarray:
        """Return a sweep that ends below the Nyquist frequency, and meets no pole."""
        top = 0.999 * np.pi / self.model.dt if self.model.dt else 97 * self.rate
        return np.geomspace(top / 9e3, top, count)

    def points(self, omega: np.ndarray) -> np.ndarray:
        return np.exp(1j * omega * self.model.dt) if self.model.dt else 1j * omega


def fraction(zeros, poles, gain=1.0, dt=0):
    return control.ss(control.zpk(zeros, poles, gain, dt=dt))


PASSIVE = "impedance", "scattering", "compliance"
SYSTEMS = {
    "gain": Plain(control.ss([], [], [], 0.5, dt=0), 0, passive=PASSIVE),
    "zero": Plain(control.ss([], [], [], 0.0, dt=0), 0, passive=PASSIVE),
    "lag": Plain(fraction([], [-2]), 1, passive=PASSIVE),
    "equal lags": Plain(fraction([], [-1] * 3, 0.9), 3, passive=("scattering",)),
    "integrator": Plain(fraction([], [0], 2), 1, 1, ("impedance", "compliance")),
    "two integrators": Plain(fraction([], [0, 0]), 2, 2, ("compliance",)),
    "undamped": Plain(fraction([], [1j, -1j]), 2, 2, ("compliance",)),
    "unstable": Plain(fraction([], [1, -3], 6), 2, 1),
    "zero on the right": Plain(fraction([1], [-1, -4], -2), 2, passive=("scattering",)),
    "not minimal": Plain(
        control.ss(np.diag([-1.0, -3, -5]), [1, 0, 1], [0.4, 1, 1], 0), 2, 0, PASSIVE
    ),
    "not square": Plain(
        control.ss([[-1, 1], [0, -3]], [0, 1], [[1, 0], [0, 2]], [[0], [0.1]]),
        2,
        passive=("scattering",),
    ),
    "sampled": Plain(fraction([0.2], [0.5, 0.9], 0.05, True), 2, 0, ("scattering",)),
    "sampled at 0.1": Plain(
        fraction([-0.5], [0.8 + 0.3j, 0.8 - 0.3j], 0.03, 0.1), 2, 0, ("scattering",)
    ),
}


def as_scipy(plain):
    model = plain.model
    if model.nstates == 0:
        return None
    options = {"dt": model.dt} if model.dt else {}
    return signal.StateSpace(*control.ssdata(model), **options)


def as_sparse(plain):
    model = plain.model
    if model.nstates == 0:
        return None
    A, B, C, D = control.ssdata(model)
    return SparseStateSpace(2 * A, 2 * B, C, D, E=2 * np.eye(len(A)), dt=model.dt)


def as_fraction(plain):
    """Return the transfer function, less the rounding errors of the conversion."""
    tf, rate = control.tf(plain.model), 1 if plain.model.dt else plain.rate

    def cleaned(terms):
        sizes = np.abs(terms) / rate ** np.arange(len(terms))
        return np.where(sizes > 1e-12 * sizes.max(), terms, 0)

    parts = ([[*map(cleaned, row)] for row in part] for part in (tf.num, tf.den))
    return control.tf(*parts, tf.dt)


def as_function(plain):
    if plain.model.dt:
        return None
    tf = as_fraction(plain)
    entries = [[*zip(*pair, strict=True)] for pair in zip(tf.num, tf.den, strict=True)]
    return lambda s: [
        [np.polyval(num, s) / np.polyval(den, s) for num, den in row] for row in entries
    ]


def as_samples(plain):
    omega = plain.frequencies()
    values = plain.model(plain.points(omega), squeeze=False)
    return control.frd(values, omega, dt=plain.model.dt)


#: Each returns None for a system that cannot be held in its form.
FORMS = {
    "ss": lambda plain: plain.model,
    "tf": as_fraction,
    "scipy": as_scipy,
    "sparse": as_sparse,
    "function": as_function,
    "frd": as_samples,
}
