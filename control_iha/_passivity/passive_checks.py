"""What users are told of passivity: that of their input, and of the result."""

from collections.abc import Callable

import numpy as np

from control_iha._linalg.bands import Band
from control_iha._linalg.realization import Realization
from control_iha._linalg.samples import ON_THE_AXIS, Samples
from control_iha._models.full_model import FullModel
from control_iha._passivity.passivity import FORGIVEN, PROVED, Passivity
from control_iha._runtime.arrays import FAR, gains
from control_iha._runtime.warning import warn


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
