"""All that is known to bound the error from below, at each order.

There are three bounds: Hankel's, the distance of the target from its constraints, and
the certificate of `certificate.py`. Each holds for all lower orders too.
"""

from functools import cached_property

import numpy as np

from control_iha._linalg.balancing import Balanced, balance
from control_iha._models.full_model import FullModel
from control_iha._optimiser.objective import Objective
from control_iha._reduce.certificate import Certificate
from control_iha._reduce.weighted_bound import weighted_stable_part
from control_iha._runtime.tolerances import RANK_ROUNDING


class LowerBounds:
    def __init__(self, full: FullModel, objective: Objective) -> None:
        self._full, self._objective = full, objective
        self._certificates: dict[int, Certificate] = {}

    def at(self, order: int) -> Certificate:
        """Return the bound for the working model, which can be sharpened."""
        if order not in self._certificates:
            known = max(self._hankel_bound(order), self.infeasibility)
            self._certificates[order] = Certificate(
                self._objective, order, known, self._rounding
            )
        return self._certificates[order]

    def proved(self, order: int) -> float:
        """Return the best bound so far for the full model, less any doubt."""
        self.at(order)
        best = max(c.proved for r, c in self._certificates.items() if r >= order)
        return max(best - self.doubt, 0.0)

    def first_order(self, error: float) -> int:
        """Return the first order at which Hankel's bound admits an error."""
        least = self._objective.least_emphasis
        if not least > 0:
            return 0
        return self._hankel.first_order((error + self._distance) / least)

    @property
    def doubt(self) -> float:
        return self._full.uncertainty * self._objective.amplification + self._rounding

    @cached_property
    def infeasibility(self) -> float:
        """The error that any model has, because the target breaks the constraints."""
        objective, worst = self._objective, 0.0
        for omega, errors in objective.constraints.violations(
            objective.target, objective.grid
        ):
            samples = objective.sample(omega)
            errors *= samples.factors
            for weight, signals in ((samples.left, 2), (samples.right, 1)):
                if weight is not None:
                    sizes = np.linalg.svd(weight, compute_uv=False)
                    # A weight with fewer signals than the model overlooks directions.
                    errors *= sizes[:, -1] * (sizes.shape[1] == weight.shape[signals])
            worst = max(worst, float(errors.max()) - self.doubt - self._distance)
        return worst

    @property
    def _distance(self) -> float:
        """What a bound loses, if it is of a model that is only near the target."""
        return self._full.working.distance * self._objective.amplification

    @property
    def _rounding(self) -> float:
        return RANK_ROUNDING * self._full.working.size * self._objective.amplification

    def _hankel_bound(self, order: int) -> float:
        least = self._objective.least_emphasis
        bound = least * self._hankel.lower_bound(order) if least > 0 else 0.0
        return max(bound - self._distance, 0.0)

    @cached_property
    def _hankel(self) -> Balanced:
        working, objective = self._full.working, self._objective
        if not objective.weights:
            return working.balanced
        weights = objective.output_weight, objective.input_weight
        return balance(weighted_stable_part(working.system, *weights), working.depth)
