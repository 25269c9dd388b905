"""Algorithm IHA: interpolatory H-infinity approximation.

1. IRKA gives a model G_r that matches G in value and slope at r points.
2. Among the models of order r that match there too, which have one free feedthrough
   D_r, take the stable one that makes the H-infinity norm of G - G_r least.

G. Flagg, C. Beattie and S. Gugercin, "Interpolatory H-infinity model reduction",
arXiv:1107.5364, sections 2.1 and 2.2.
"""

from typing import NamedTuple

import numpy as np

from .._linalg.realization import Realization
from .._linalg.samples import Shifts
from .._linalg.splitting import stable_part
from .._models.working import WorkingModel
from .._optimiser.objective import Objective
from .._runtime.arrays import EPS, Array
from .feedthrough import Feedthroughs, best_feedthrough
from .hermite import ModelAt, fixed
from .irka_iteration import IrkaResult, best_of_starts, run_irka
from .irka_starts import balanced_start, spread_shifts, start_from_shifts
from .loewner_pencil import LoewnerPencil

_IRKA_TOLERANCE = 1e-6


class IhaResult(NamedTuple):
    """The approximation, and the outcome of Step 1 that it interpolates with."""

    model: Realization
    irka: IrkaResult


def iha(
    working: WorkingModel,
    objective: Objective,
    order: int,
    method: str,
    shifts: Shifts | None,
) -> IhaResult:
    """Return the result of Algorithm IHA, with the Step 2 that `method` names.

    The best optimum in H2 need not lead to the best result. So without `shifts`, the
    one that balanced truncation leads to goes through Step 2 as well.
    """
    image = working.timebase.to_h2(objective.target)
    run = _exactly if method == "feedthrough" else _by_surrogate
    if shifts is not None:
        return run(working, objective, image, start_from_shifts(image, shifts))
    first = run(working, objective, image, balanced_start(working.balanced, order))
    if (best := best_of_starts(image, first.irka, _IRKA_TOLERANCE)) is first.irka:
        return first
    second = run(working, objective, image, best.model)
    return min(first, second, key=lambda result: objective.error(result.model))


def _exactly(
    working: WorkingModel, objective: Objective, image: Realization, start: Realization
) -> IhaResult:
    """Return that of Step 2 on the working model, whose `image` keeps the H2 norm."""
    irka = run_irka(fixed(image), start, _IRKA_TOLERANCE)  # Step 1
    parametrised = Feedthroughs.interpolating(working.timebase.from_h2(irka.model))
    best = best_feedthrough(parametrised, objective)  # Steps 2, 3
    return IhaResult(best.model, irka)


def _by_surrogate(
    working: WorkingModel, objective: Objective, image: Realization, start: Realization
) -> IhaResult:
    """Return that of Step 2 on a surrogate made of IRKA's samples (section 2.2)."""
    from_h2, recorder = working.timebase.from_h2, SampleRecorder(fixed(image))
    # From a good start IRKA samples little more than its final shifts, too few places
    # to know the error by. So some more are taken all over the spectrum.
    recorder(spread_shifts(working.balanced.model, 2 * start.order + 40))
    irka = run_irka(recorder, start, _IRKA_TOLERANCE)  # Step 1
    parametrised = Feedthroughs.interpolating(from_h2(irka.model))
    irkas_error = objective.error(parametrised.base)

    # The first margin over rounding may let a singular value of noise in, and a
    # spurious resonance with it.
    for margin in (3, 300):
        error = from_h2(recorder.error_surrogate(irka.model, margin))  # F_k
        surrogate = Objective(parametrised.base + error)
        best = best_feedthrough(parametrised, surrogate).model  # Steps 2, 3
        # Samples near the shifts cannot see a distant resonance, so the surrogate can
        # mislead. The working model can tell.
        if objective.error(best) < irkas_error:
            return IhaResult(best, irka)
    return IhaResult(parametrised.base, irka)


class SampleRecorder:
    """A model for IRKA that keeps H and H' at every shift that is visited."""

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
        near = np.abs(points[:, None] - points) < 1e-6 * points.real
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
