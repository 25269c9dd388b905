"""Errors measured without the package's own numerics: by Slycot and direct solves."""

import warnings

import control
import mpmath
import numpy as np
import scipy.linalg as la
import scipy.sparse.linalg as sla
import slycot
from numpy.typing import NDArray

from control_iha import SparseStateSpace


def peak(system: control.StateSpace) -> float:
    """Return the largest gain by Slycot, checked by a sweep.

    On a difference of nearly equal systems Slycot can stop below a flat peak. Both
    figures are gains that the system attains, so the larger is the better one.
    """
    if system.nstates == 0:
        return float(np.linalg.norm(system.D, 2))
    poles = system.poles()
    if system.isdtime(strict=True):
        poles = (poles - 1) / (poles + 1)
    sizes = np.abs(poles)
    s = 1j * np.geomspace(sizes.min() / 30, 30 * sizes.max(), 1500)
    s = np.concatenate([s, 1j * poles.imag[poles.imag > 0]])
    swept = gain(
        response(system, (1 + s) / (1 - s) if system.isdtime(strict=True) else s)
    )
    try:
        norm = control.linfnorm(system, 1e-8)[0]
    except slycot.exceptions.SlycotArithmeticError:
        # Its eigenvalue iteration can stall, and seldom does so in two realizations.
        A, B, C, D = system.A, system.B, system.C, system.D
        norm = control.linfnorm(control.ss(A.T, C.T, B.T, D.T, system.dt), 1e-8)[0]
    return float(max(norm, swept.max()))


def hinf_error(full: control.StateSpace, reduced: control.StateSpace) -> float:
    return peak(full - reduced)


def h2_error(full: control.StateSpace, reduced: control.StateSpace) -> float:
    """Return it by a Lyapunov equation, without the difference in D."""
    A, B, C, _ = control.ssdata(full - reduced)
    if full.isdtime(strict=True):
        gramian = la.solve_discrete_lyapunov(A, B @ B.T)
    else:
        gramian = la.solve_continuous_lyapunov(A, -B @ B.T)
    return float(np.sqrt(abs(np.trace(C @ gramian @ C.T))))


def rms(errors: NDArray) -> float:
    return float(np.sqrt(np.mean(np.abs(errors) ** 2)))


def gain(responses: NDArray) -> NDArray:
    """Return the largest singular values of an outputs x inputs x points array."""
    return np.linalg.norm(responses, 2, axis=(0, 1))


def response(system: control.StateSpace | SparseStateSpace, points: NDArray) -> NDArray:
    """Return outputs x inputs x points, by one solve a point."""
    if isinstance(system, SparseStateSpace):
        A, E, B, C = system.A, system.E, system.B, system.C
        states = (sla.splu((s * E - A + 0j * E).tocsc()).solve(B + 0j) for s in points)
    else:
        T, Q = la.schur(system.A, output="complex")
        B, C, identity = Q.conj().T @ system.B, system.C @ Q, np.eye(len(T))
        states = (
            la.solve_triangular(s * identity - T, B, check_finite=False) for s in points
        )
    return np.stack([C @ x + system.D for x in states], axis=2)


def balanced(
    system: control.StateSpace, order: int | None = None
) -> tuple[control.StateSpace, NDArray]:
    """Return Slycot's balanced truncation and the Hankel singular values.

    With no order it is cut at 1e-11 of the largest.
    """
    sizes = system.nstates, system.ninputs, system.noutputs
    time = "D" if system.isdtime(strict=True) else "C"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        matrices = system.A.copy(), system.B.copy(), system.C.copy()
        _, A, B, C, values = slycot.ab09ad(
            time, "B", "S", *sizes, *matrices, nr=sizes[0]
        )
    k = np.count_nonzero(values > 1e-11 * values[0]) if order is None else order
    return control.ss(A[:k, :k], B[:k], C[:, :k], system.D, system.dt), values


def is_stable(system: control.StateSpace) -> bool:
    poles = system.poles()
    return bool(
        np.all(abs(poles) < 1 if system.isdtime(strict=True) else poles.real < 0)
    )


def h2_violation(
    full: control.StateSpace | SparseStateSpace, reduced: control.StateSpace
) -> float:
    """Return the largest relative violation of the H2 interpolation conditions."""
    poles, vectors = np.linalg.eig(reduced.A)
    return interpolation_violation(
        full,
        reduced,
        1 / poles if reduced.isdtime(strict=True) else -poles,
        (reduced.C @ vectors).T,
        np.linalg.solve(vectors, reduced.B),
    )


def interpolation_violation(
    full: control.StateSpace | SparseStateSpace,
    reduced: control.StateSpace,
    points: NDArray,
    lefts: NDArray | None = None,
    rights: NDArray | None = None,
) -> float:
    """Return the largest relative violation of bitangential Hermite interpolation."""
    ones, worst = np.ones((len(points), 1)), 0.0
    directions = (ones if side is None else side for side in (lefts, rights))
    for s, c, b in zip(points, *directions, strict=True):
        exact, found = (_tangential_data(model, s, c, b) for model in (full, reduced))
        for x, y in zip(exact, found, strict=True):
            worst = max(worst, float(np.linalg.norm(x - y) / np.linalg.norm(x)))
    return worst


def _tangential_data(
    system: control.StateSpace | SparseStateSpace, s: complex, c: NDArray, b: NDArray
) -> tuple[NDArray, NDArray, complex]:
    if not isinstance(system, SparseStateSpace):
        system = SparseStateSpace(system.A, system.B, system.C, system.D)
    factors = sla.splu((complex(s) * system.E - system.A).tocsc())
    right, left = (
        factors.solve(system.B @ b + 0j),
        factors.solve(c @ system.C + 0j, "T"),
    )
    slope = -left @ (system.E @ right)
    return system.C @ right + system.D @ b, left @ system.B + c @ system.D, slope


def focused_errors(
    full: control.StateSpace,
    models: list[control.StateSpace],
    band: tuple[float, float] = (0, np.inf),
    relative: float | None = None,
) -> list[float]:
    """Sweep the errors over the peak gain in a band, or relative to the gain."""
    dt = float(full.dt or 0)
    roots = np.concatenate([system.poles() for system in (full, *models)])
    roots = np.append(roots, full.zeros() if full.issiso() else [])
    roots = np.log(roots[roots != 0] + 0j) / dt if dt else roots[roots != 0]
    near = abs(roots.imag[:, None]) + roots.real[:, None] * np.linspace(-2, 2, 13)
    low, high = band[0] or abs(roots).min() / 100, min(band[1], 100 * abs(roots).max())
    omega = np.append(
        np.geomspace(low, min(high, np.pi / dt) if dt else high, 3000), near
    )
    omega = omega[(omega >= band[0]) & (omega <= band[1])]
    points = np.exp(1j * omega * dt) if dt else 1j * omega
    values = response(full, points)
    sizes = gain(values)
    scale = np.hypot(sizes, relative * sizes.max()) if relative else sizes.max()
    return [(gain(values - response(model, points)) / scale).max() for model in models]


def fit_error(model: control.StateSpace, data: control.FRD) -> float:
    """Return the RMS error over all samples and entries."""
    points = np.exp(1j * data.omega * data.dt) if data.dt else 1j * data.omega
    return rms(response(model, points) - data.frdata)


def swelling(model: control.StateSpace, data: control.FRD) -> float:
    """Return the peak gain in the band of the data, over the data's own."""
    dt, poles = float(data.dt or 0), model.poles() + 0j
    poles = np.log(poles[poles != 0]) / dt if dt else poles
    between = np.interp(
        np.arange(0, len(data.omega), 0.25), np.arange(len(data.omega)), data.omega
    )
    near = abs(poles.imag[:, None]) + poles.real[:, None] * np.linspace(-2, 2, 9)
    low, high = data.omega[data.omega > 0][0], data.omega[-1]
    omega = np.concatenate([between, near.ravel(), np.geomspace(low, high, 300)])
    omega = omega[(omega >= data.omega[0]) & (omega <= high)]
    values = response(model, np.exp(1j * omega * dt) if dt else 1j * omega)
    return float(gain(values).max() / gain(data.frdata).max())


def passivity_margin(system: control.StateSpace, kind: str) -> float:
    """Return the least eigenvalue of (G + G^H) / 2, or 1 less the peak gain.

    The first is from a fine sweep over twelve more decades than the poles span.
    """
    if kind == "scattering":
        return 1 - peak(system)
    dt, poles = system.isdtime(strict=True), system.poles() + 0j
    poles = (poles - 1) / (poles + 1) if dt else poles
    poles = np.append(poles[poles.real < -1e-12 * abs(poles).max(initial=0)], -1)
    near = abs(poles.imag[:, None]) + poles.real[:, None] * np.linspace(-8, 8, 161)
    wide = np.geomspace(abs(poles).min() / 1e6, abs(poles).max() * 1e6, 6000)
    s = 1j * np.append(wide, near[near > 0])
    values = response(system, (1 + s) / (1 - s) if dt else s).transpose(2, 0, 1)
    return float(np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2)).min() / 2)


def solved(motion: NDArray, system: control.StateSpace, s: NDArray) -> NDArray:
    """Return the response by refined solves, which a graded A does not mislead."""
    matrices = s[:, None, None] * np.eye(len(motion)) - motion
    x = np.linalg.solve(matrices, system.B[None])
    x += np.linalg.solve(matrices, system.B - matrices @ x)
    return system.C @ x + system.D


def chordal_distances(first: NDArray, second: NDArray) -> NDArray:
    """Return them for two stacks of responses, by the defining formula."""

    def inverse_root(square: NDArray) -> NDArray:
        values, vectors = np.linalg.eigh(np.eye(square.shape[1]) + square)
        return vectors / np.sqrt(values)[:, None] @ vectors.conj().mT

    left, right = second @ second.conj().mT, first.conj().mT @ first
    return np.linalg.norm(
        inverse_root(left) @ (first - second) @ inverse_root(right), 2, (1, 2)
    )


def nu_gap(first: control.StateSpace, second: control.StateSpace) -> float:
    """Return it by a sweep, and by the unstable poles of the loop with -second^H."""
    first, second = (_bilinear_image(each) for each in (first, second))
    mirrored = control.ss(-second.A.T, second.C.T, -second.B.T, second.D.T)
    loop = control.feedback(first, mirrored).poles()
    if np.count_nonzero(loop.real > 0) != second.nstates:
        return 1.0
    poles = np.concatenate([loop, first.poles(), second.poles()])
    near = np.abs(poles.imag + np.outer(np.tan(np.linspace(-1.5, 1.5, 30)), poles.real))
    sizes = np.abs(loop) if len(loop) else np.ones(1)
    omega = np.append(
        near[near > sizes.min() / 1e3],
        np.geomspace(sizes.min() / 1e3, 1e4 * sizes.max(), 1500),
    )
    values = (
        np.moveaxis(each(1.000001j * omega, squeeze=False), 2, 0)
        for each in (first, second)
    )
    return float(chordal_distances(*values).max())


def stability_margin(
    plant: control.StateSpace, controller: control.StateSpace
) -> float:
    """Return 1 over the norm of all four maps of the negative feedback loop, or 0."""
    p, m = plant.D.shape
    loop = control.append(plant, controller).feedback(
        np.block([[np.zeros((m, p)), np.eye(m)], [-np.eye(p), np.zeros((p, m))]])
    )
    if not is_stable(loop):
        return 0.0
    # The four maps end at the plant's input and at its output.
    sums = np.block([[np.zeros((m, p)), -np.eye(m)], [np.eye(p), np.zeros((p, m))]])
    inputs = np.diag(np.arange(p + m) < m)
    return 1 / control.linfnorm(sums * loop + inputs * 1.0)[0]


def _bilinear_image(system: control.StateSpace) -> control.StateSpace:
    if not system.dt:
        return system
    inverse = np.linalg.inv(system.A + np.eye(system.nstates))
    B, C = 2**0.5 * inverse @ system.B, 2**0.5 * system.C @ inverse
    A = np.eye(system.nstates) - 2 * inverse
    return control.ss(A, B, C, system.D - system.C @ inverse @ system.B)


def precise_dc_gain(system: control.StateSpace) -> np.ndarray:
    """In 60 digits: with poles from 1e-8 to 1e9, doubles are off by a factor of two."""
    with mpmath.workdps(60):
        A, B, C, D = (mpmath.matrix(M.tolist()) for M in control.ssdata(system))
        return np.array((D - C * A**-1 * B).tolist(), float)
