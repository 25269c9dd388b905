"""Algorithm IHA: interpolatory H-infinity approximation.

1. IRKA gives a model G_r that matches G in value and slope at r points.
2. Among the models of order r that match there too, which have one free feedthrough
   D_r, take the stable one that makes the H-infinity norm of G - G_r least.

G. Flagg, C. Beattie and S. Gugercin, "Interpolatory H-infinity model reduction",
arXiv:1107.5364, sections 2.1 and 2.2.
"""

from typing import NamedTuple

import numpy as np

from control_iha._algorithms.interpolation.feedthrough import (
    Feedthroughs,
    best_feedthrough,
)
from control_iha._algorithms.interpolation.hermite import ModelAt
from control_iha._algorithms.interpolation.irka_iteration import (
    IrkaResult,
    balanced_start,
    fixed,
    run_irka,
    spread_start,
)
from control_iha._algorithms.interpolation.loewner_pencil import LoewnerPencil
from control_iha._algorithms.optimiser.objective import Objective
from control_iha._models.small.realization import Realization
from control_iha._models.small.splitting import stable_part
from control_iha._models.working import WorkingModel
from control_iha._runtime.arrays import EPS, Array

_IRKA_TOLERANCE = 1e-6
# Singular values of the surrogate's pencil count down to this many rounding errors.
# The first may let one of noise in, and a spurious resonance with it.
_SURROGATE_MARGINS = 3, 300
_EXPLORATORY_STEPS = 10
# Shifts that differ by less than this share of their real part are one sample.
_REPEATED = 1e-6


class IhaResult(NamedTuple):
    """The approximation, and the outcome of Step 1 that it interpolates with."""

    model: Realization
    irka: IrkaResult


def iha_exact(working: WorkingModel, objective: Objective, order: int) -> IhaResult:
    """Run Algorithm IHA with Step 2 solved against the working model."""
    timebase = working.timebase
    irka = _step_one(working, fixed(timebase.to_h2(objective.target)), order)
    parametrised = Feedthroughs.interpolating(timebase.from_h2(irka.model))
    best = best_feedthrough(parametrised, objective)  # Steps 2, 3
    return IhaResult(best.model, irka)


def iha_loewner(
    working: WorkingModel, objective: Objective, order: int, full_model_at: ModelAt
) -> IhaResult:
    """Run Algorithm IHA with Step 2 solved against a surrogate (section 2.2)."""
    from_h2 = working.timebase.from_h2
    recorder = SampleRecorder(lambda s: working.timebase.to_h2(full_model_at(s)))
    # From a good start IRKA samples little more than its final shifts, too few places
    # to know the error by. So it first runs briefly from shifts all over the spectrum.
    spread = spread_start(working.balanced.model, order)
    run_irka(recorder, spread, _IRKA_TOLERANCE, _EXPLORATORY_STEPS)
    irka = _step_one(working, recorder, order)
    parametrised = Feedthroughs.interpolating(from_h2(irka.model))

    for margin in _SURROGATE_MARGINS:
        error = from_h2(recorder.error_surrogate(irka.model, margin))  # F_k
        surrogate = Objective(parametrised.base + error)
        best = best_feedthrough(parametrised, surrogate).model  # Steps 2, 3
        # Samples near the shifts cannot see a distant resonance, so the surrogate can
        # mislead. The working model can tell, at the price of no large solve.
        if objective.error(best) < objective.error(parametrised.base):
            return IhaResult(best, irka)
    return IhaResult(parametrised.base, irka)


def _step_one(working: WorkingModel, model_at: ModelAt, order: int) -> IrkaResult:
    start = balanced_start(working.balanced, order)
    return run_irka(model_at, start, _IRKA_TOLERANCE)


class SampleRecorder:
    """Hands IRKA the full model, and keeps H and H' at every shift that it visits."""

    def __init__(self, model_at: ModelAt) -> None:
        self._model_at = model_at
        self._samples: list[tuple[Array, Array, Array]] = []

    def __call__(self, shifts: Array) -> Realization:
        model, upper = self._model_at(shifts), shifts[shifts.imag >= 0]
        self._samples.append((upper, model(upper), model.derivative(upper)))
        return model

    def error_pencil(self, reduced: Realization) -> tuple[LoewnerPencil, float]:
        """Return the pencil of F = H - reduced, and its relative rounding level."""
        columns = zip(*self._samples[::-1], strict=True)
        points, values, slopes = (np.concatenate(column) for column in columns)
        # As IRKA converges it repeats its shifts, and repetitions tell nothing new.
        near = np.abs(points[:, None] - points) < _REPEATED * points.real
        new = ~np.tril(near, -1).any(axis=1)
        points, values, slopes = points[new], values[new], slopes[new]
        errors = values - reduced(points)
        slopes, pivot = slopes - reduced.derivative(points), np.median(np.abs(points))
        pencil = LoewnerPencil(points, errors, slopes, pivot=float(pivot))
        noise = EPS * np.abs(values).max()
        return pencil, noise / (np.abs(errors).max() + noise)

    def error_surrogate(self, reduced: Realization, margin: float) -> Realization:
        """Return the surrogate F_k, less any unstable poles, which F cannot have."""
        if reduced.order == 0:
            return Realization.static(0 * reduced.D)
        pencil, noise = self.error_pencil(reduced)
        order = pencil.rank(margin * noise)
        return stable_part(pencil.realize(order, 0 * reduced.D))
