"""The constraints of a reduction, as the user sees them: refusals and warnings."""

from dataclasses import dataclass, replace

import numpy as np

from control_iha._algorithms.optimiser.constraints import (
    Constraints,
    PassiveConstraints,
)
from control_iha._algorithms.reduction.reducer import Approximation, Reducer
from control_iha._api.passive_checks import (
    proved_margin,
    refuse_active_pins,
    warn_of_an_active_model,
)
from control_iha._boundary.passive_option import passivity_beside
from control_iha._boundary.reduction_options import ReductionOptions
from control_iha._models.function.extent import Extent
from control_iha._models.small.bands import WHOLE_AXIS, Band
from control_iha._models.small.passivity import Passivity
from control_iha._models.small.realization import Realization
from control_iha._models.working import FullModel
from control_iha._runtime.warning import warn

# A result is of little use if its error is above this share of the norm, and that is
# unexplained if it is also this many times the lower bound.
_USELESS, _UNEXPLAINED = 0.9, 10


def too_few_states(order: int) -> str:
    return (
        f"order {order} leaves too few stable states to keep both the DC gain and D; "
        "raise the order, or drop match_dc or keep_feedthrough"
    )


@dataclass(frozen=True)
class Requirements:
    """Pinned values, or none."""

    constraints: Constraints
    full: FullModel

    def refusal(self, order: int) -> str:
        """Say why no model of an order meets the constraints."""
        return too_few_states(order)

    def reviewed(self, reducer: Reducer, found: Approximation) -> Approximation:
        """Warn if the constraints have ruined a result, and mark it so."""
        return found

    def margin(self, delivered: Realization) -> float | None:
        """Return how far the very matrices that are delivered are inside, by proof."""
        return None

    def warn_of_the_model(self, band: Band) -> None:
        """Warn if the full model does not meet the constraints itself."""


@dataclass(frozen=True)
class _PassiveRequirements(Requirements):
    constraints: PassiveConstraints
    #: The same in the user's units.
    own_passivity: Passivity

    def refusal(self, order: int) -> str:
        return (
            f"no passive model of order {order} was found with the values to keep; "
            "raise the order, or drop passive, match_dc or keep_feedthrough"
        )

    def reviewed(self, reducer: Reducer, found: Approximation) -> Approximation:
        norm = reducer.objective.norm
        if not found.error > _USELESS * norm > 0:
            return found
        if found.error <= _UNEXPLAINED * reducer.bounds.proved(found.model.order):
            return found
        warn(
            "the best passive model found has a relative error of "
            f"{found.error / norm:.2g}, so it is of little use; raise the order or the "
            "effort, or drop one of match_dc, keep_feedthrough, band and relative"
        )
        return replace(found, converged=False)

    def margin(self, delivered: Realization) -> float:
        working = self.full.working
        stable = delivered.states(np.arange(working.kept.order, delivered.order))
        image = working.timebase.to_continuous(stable)
        return proved_margin(self.own_passivity, image)

    def warn_of_the_model(self, band: Band) -> None:
        accurate = band if self.full.is_estimated else WHOLE_AXIS
        warn_of_an_active_model(self.constraints.passivity, self.full, accurate)


def _refuse_infinite_pins(extent: Extent, pinned: dict[str, float]) -> None:
    for option, point in pinned.items():
        if not (extent.high if point else extent.low).is_bounded:
            raise ValueError(
                f"the function is unbounded where {option} would keep it; drop {option}"
            )


def requirements_of(options: ReductionOptions, full: FullModel) -> Requirements:
    """Refuse options that no model can meet."""
    if full.function:
        _refuse_infinite_pins(full.function.interpolant.extent, options.pinned)
    values = full.working.system, [*options.pinned.values()]
    if options.passive is None:
        return Requirements(Constraints().pinned_to(*values), full)
    passivity = passivity_beside(options.passive, full.working)
    refuse_active_pins(passivity, full, options.pinned)
    constraints = PassiveConstraints(passivity=passivity).pinned_to(*values)
    if options.units and full.working.kept.order:
        own = replace(
            full.working, kept=options.units.inverse.applied(full.working.kept)
        )
        passivity = passivity_beside(options.passive, own)
    return _PassiveRequirements(constraints, full, passivity)
