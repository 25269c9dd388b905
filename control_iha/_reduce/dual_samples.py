"""The frequencies, the basis and the first weights for `dual_bound.py`.

The denominator is that of a reduced model, and the basis the orthonormal one of
Takenaka and Malmquist for its poles, with a constant. Neither changes what can be
proved, but with them even weights are nearly right, and the basis well conditioned.

With many inputs, a far lower degree than the order leaves x free enough. It proves
nearly as much, and a step's cost goes by the square of the degree.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from control_iha._linalg.orthonormal import orthonormal_basis, orthonormal_pair
from control_iha._linalg.realization import Realization
from control_iha._linalg.samples import Samples
from control_iha._optimiser.objective import Objective
from control_iha._optimiser.relocation import fit_output, stable_pair
from control_iha._reduce.dual_bound import DualSamples, DualValue
from control_iha._runtime.arrays import Array, adjoint, gains

# The first weights are this power of the error curve.
_POWER = 96
# This is added, so that no sample starts without a say.
_FLOOR = 1e-3
# A pinned value counts this many times the heaviest sample. The bound loses about the
# inverse square of that, and its allowance for rounding grows with it.
_PIN_WEIGHT = 100.0
# A weight whose singular values are within this ratio counts as its least one.
_SCALAR = 0.999
# An input weight is not inverted where its singular values span more than this.
_INVERTIBLE = 1e-8
# At first x has about so many coefficients for each state. With 1.5 the bound halves.
_COEFFICIENTS_PER_STATE = 3


def sparing_poles(model: Realization) -> Array:
    """Return the upper poles of the first denominator, spread evenly over them all."""
    stride = max(min(model.D.shape) // _COEFFICIENTS_PER_STATE, 1)
    upper = model.poles[model.poles.imag >= 0]
    spread = np.argsort(np.abs(upper))[stride // 2 :: stride]
    return np.asarray(upper[np.sort(spread)])


def dual_samples(
    objective: Objective, model: Realization, error: float
) -> Iterator[tuple[DualSamples, Array]]:
    """Yield problems with their first log c, the likeliest and cheapest first.

    With several ports, the transposed problem gives another bound.
    """
    sweep = objective.sweep(model)
    omega = np.unique(sweep.working_samples().points.imag)
    sides = [(objective, model), (objective.T, model.T)]
    if model.is_wide:
        sides.reverse()
    plans = [(omega, model.poles), (np.union1d(omega, sweep.omega), model.poles)]
    if len(poles := sparing_poles(model)) < np.count_nonzero(model.poles.imag >= 0):
        plans.insert(0, (omega, poles))
    for plan in plans:
        for own, reduced in sides[: 1 if model.D.size == 1 else 2]:
            if found := _problem(own, reduced, error, *plan):
                yield found


def _problem(
    objective: Objective, model: Realization, error: float, omega: Array, poles: Array
) -> tuple[DualSamples, Array] | None:
    omega = objective.response.nearest_known(omega) if objective.response else omega
    samples = objective.sample(omega)
    outside = omega[samples.factors == 0]
    samples = samples[samples.factors > 0]
    curve = np.minimum(gains(samples.errors(model)) / error, 1)
    on_inputs, on_outputs = _weights(samples)
    if not (heaviest := gains(on_outputs).max(initial=0)) > 0:
        return None

    weights = curve**_POWER + _FLOOR
    logs = [np.log(weights / weights.max())]
    parts = [(samples.points, samples.values, on_inputs, on_outputs)]

    def add(points: Array, values: Array, a: float, b: float, weight: float) -> None:
        ones = np.ones((len(points), 1, 1))
        inputs, outputs = (ones * np.eye(w.shape[1]) for w in (on_inputs, on_outputs))
        parts.append((points, values, a * inputs, b * outputs))
        logs.append(np.full(len(points), np.log(weight)))

    if pins := objective.constraints.pins:
        add(pins.points, pins.values, 0, _PIN_WEIGHT * heaviest, 1)
    count = sum(map(len, logs))
    if objective.ceiling < np.inf:
        zeros = np.zeros((len(outside), *model.D.shape))
        add(1j * outside, zeros, 1, 1 / objective.ceiling, _FLOOR)

    points, *rest = map(np.concatenate, zip(*parts, strict=True))
    basis = orthonormal_basis(poles, points)
    is_limit = np.arange(len(points)) >= count
    return DualSamples._make([points, basis, *rest, is_limit]), np.concatenate(logs)


def quotient(samples: DualSamples, poles: Array, value: DualValue) -> Realization:
    """Return y / x, for one input, where y is the projection of G x.

    If the bound is tight, that is the best model of all.
    """
    pair = orthonormal_pair(poles, samples.values.shape[1])
    zeros = replace(pair, A=pair.A - pair.B * (value.x[1:] / value.x[0]))
    sizes = np.exp(value.logs / 2) * np.abs(samples.basis @ value.x)
    emphasis = np.where(samples.is_limit, 0, sizes * gains(samples.on_outputs))
    weighted = Samples(samples.points, samples.values, emphasis=emphasis)
    return fit_output(stable_pair(zeros), weighted)


def _weights(samples: Samples) -> tuple[Array, Array]:
    """Return a and b, such that |b (G - G_r) x| <= |E| |a x| for every x."""
    (count, p, m), factors = samples.values.shape, samples.factors[:, None, None]
    on_inputs, on_outputs = np.ones((count, 1, 1)), factors
    if (left := samples.left) is not None:
        sizes = np.linalg.svd(left, compute_uv=False)
        if sizes.shape[1] == p and np.all(sizes[:, -1] >= _SCALAR * sizes[:, 0]):
            on_outputs = factors * sizes[:, -1:, None]
        else:
            # Rows of zeros make every weight at least square.
            padded = np.pad(left, ((0, 0), (0, max(p - left.shape[1], 0)), (0, 0)))
            on_outputs = factors * np.linalg.qr(padded, mode="r")
    if (right := samples.right) is not None:
        U, sizes, _ = np.linalg.svd(right, full_matrices=False)
        if sizes.shape[1] < m:
            return on_inputs, 0 * on_outputs
        if np.all(sizes[:, -1] >= _SCALAR * sizes[:, 0]):
            return on_inputs, sizes[:, -1:, None] * on_outputs
        is_regular = sizes[:, -1:] > _INVERTIBLE * sizes[:, :1]
        ratios = np.divide(sizes[:, :1], sizes, np.ones(sizes.shape), where=is_regular)
        on_inputs = ratios[:, :, None] * adjoint(U)
        on_outputs = np.where(is_regular, sizes[:, :1], 0)[:, :, None] * on_outputs
    return on_inputs, on_outputs
