"""What any full model offers to the layers above, and its verdict on a reduction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from .._linalg.frequencies import Peaks
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._runtime.arrays import Array
from .._runtime.tolerances import DOUBTFUL_SHARE, POLE_ROUNDING
from .working import WorkingModel

M = TypeVar("M")


def allowed_doubt(error: float, rounding: float) -> float:
    """Return the most doubt with which a figure still counts as confirmed."""
    return DOUBTFUL_SHARE * error + rounding


class Verdict(NamedTuple, Generic[M]):
    """What is to be delivered, its error by the user's own model, and where that peaks.

    `doubt` is how far the search was misled about the error, or may have been, and
    `explanation` says why.
    """

    delivered: M
    error: float
    omega: float
    doubt: float = 0.0
    explanation: str = ""
    is_confirmed: bool = True

    def judged(self, allowed: float) -> Self:
        return self._replace(is_confirmed=self.is_confirmed and self.doubt <= allowed)


class Weighting(Protocol):
    """How errors count, as an `Objective` has it."""

    @property
    def target(self) -> Realization: ...

    @property
    def grid(self) -> Array: ...

    @property
    def norm(self) -> float: ...

    @property
    def amplification(self) -> float: ...

    def sample(self, omega: Array) -> Samples: ...

    def weighted(self, omega: Array, values: Array) -> Samples: ...

    def sweep(self, model: Realization) -> Any: ...


class Trial(NamedTuple):
    """A reduced stable part with the peaks believed of its error, and its whole model.

    A doubt up to `allowed` needs no closer look, unless the error `is_reported`.
    """

    objective: Weighting
    reduced: Realization
    delivered: Realization
    peaks: Peaks
    allowed: float
    is_reported: bool

    def verdict(
        self, error: float, omega: float, doubt: float, explanation: str = ""
    ) -> Verdict[Realization]:
        figures = float(error), float(omega), float(doubt)
        return Verdict(self.delivered, *figures, explanation)


@dataclass(frozen=True, eq=False)
class FullModel:
    """A model that is its own working model; each other kind overrides what differs.

    `uncertainty` estimates the target's error. `hidden` holds the unstable poles that
    the response does not show, and that are left out. Points belong to the continuous
    image.
    """

    working: WorkingModel
    uncertainty: float = 0.0
    hidden: tuple[complex, ...] = ()

    #: Whether errors on the working model are only estimates.
    is_estimated: ClassVar[bool] = False

    @property
    def evaluations(self) -> int | None:
        return None

    @property
    def caveat(self) -> str:
        """Why it is uncertain which poles are to be kept, if it is."""
        return ""

    def feedthrough(self, stated: Array) -> Array:
        """Return the whole model's D, given what its matrices state."""
        return stated

    def exact_at(self, points: Array, steps: int = 1) -> Realization:
        """Return a small model that shares 2 * steps moments with the stable part."""
        return self.working.system

    def values_at(self, omega: Array) -> Array:
        """Return the stable part on the axis, as truly as that is cheap."""
        return self.working.system(1j * omega)

    def beyond_the_band(self, omega: Array) -> Array | None:
        """Return the stable part's values, if the working model cannot give them."""
        return None

    def refuse_if_hopeless(self, objective: Weighting) -> None:
        """Raise if no model of any order would be of use."""

    def refuse_pins(self, pinned: dict[str, float]) -> None:
        """Raise if there is no value to keep at a point; the keys name the options."""

    def check(self, trial: Trial) -> Verdict[Realization]:
        """Return the verdict of the user's own model on a result."""
        return trial.verdict(trial.peaks.height, trial.peaks.omega[0], 0.0)

    def mismatch(
        self, trial: Trial, error: float, omega: float, doubt: float
    ) -> Verdict[Realization]:
        """Return the verdict if solves disagree with the working model."""
        finding = "rounding errors have made the result unstable"
        if error < np.inf:
            finding = (
                f"direct solves put the error at {error:.3g}, which is {doubt:.2g} "
                "away from what the reduction aimed at"
            )
        advice, working = self._advice, self.working
        # The image of a pole at z is about (z - 1) / 2.
        margin = -working.stable.poles.real.max(initial=-1.0)
        if working.timebase.origin and doubt * margin < POLE_ROUNDING * working.size:
            advice = (
                "Poles lie so close to the unit circle that the entries of A cannot "
                "hold them; reduce in continuous time and then sample, sample more "
                "slowly, or ask for a lower order"
            )
        return trial.verdict(error, omega, doubt, f"{finding}. {advice}")

    @property
    def _advice(self) -> str:
        return (
            "A is too ill-conditioned for so small an error; ask for a lower order, or "
            "give a better realization, such as low-order sections in series or in "
            "parallel"
        )
