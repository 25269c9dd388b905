"""The last step of every reduction: its result is held against the user's own model."""

from typing import NamedTuple

import numpy as np

from control_iha._algorithms.optimiser.objective import Objective
from control_iha._api.dense_check import DenseCheck
from control_iha._api.findings import ROUNDING_SHARE, Cause, Finding
from control_iha._api.function_check import FunctionCheck
from control_iha._api.sparse_check import SparseCheck
from control_iha._models.small.frequencies import Peaks
from control_iha._models.small.realization import Realization
from control_iha._models.working import FullModel
from control_iha._runtime.arrays import Array
from control_iha._runtime.warning import warn

# Beyond this share of the error, a doubt is worth a warning.
_DOUBTFUL_SHARE = 1e-2


class Verdict(NamedTuple):
    """The matrices to deliver, with the fields of a `Finding` about them."""

    delivered: Realization
    error: float
    omega: float
    doubt: float
    cause: Cause
    is_confirmed: bool


def verify(
    full: FullModel,
    objective: Objective,
    reduced: Realization,
    peaks: Peaks,
    *,
    D: Array | None = None,
    is_reported: bool = False,
) -> Verdict:
    """Restore a reduced stable part, maybe with an exact D, and check the outcome."""
    working = full.working
    rounding = ROUNDING_SHARE * working.size * objective.amplification
    allowed = _DOUBTFUL_SHARE * peaks.height + rounding
    verdicts = []
    for delivered in working.restorations(reduced):
        delivered = delivered if D is None else delivered.with_output(delivered.C, D)
        models = objective, reduced, delivered
        if not working.is_stable_but_for_kept(delivered):
            found = Finding(np.inf, float(peaks.omega[0]), np.inf)
        elif full.function:
            found = FunctionCheck(full.function, objective, reduced).measure(peaks)
        elif full.projection:
            check = SparseCheck(full, full.projection, *models)
            found = check.measure(peaks, allowed, is_reported)
        else:
            assert full.given
            found = DenseCheck(working, full.given, *models).measure(peaks, allowed)
        is_confirmed = found.doubt <= allowed and not full.is_in_doubt
        verdicts.append(Verdict(delivered, *found, is_confirmed))
        # Other coordinates can mend only the delivered matrices.
        if found.doubt <= allowed or found.cause is not Cause.MISMATCH:
            return verdicts[-1]
    return min(verdicts, key=lambda verdict: verdict.error)


def credible_bound(bound: float, error: float, size: float) -> float:
    """Return a lower bound, or zero if an error that a model has reached refutes it."""
    if bound <= (1 + _DOUBTFUL_SHARE) * error + ROUNDING_SHARE * size:
        return min(bound, error)
    warn(
        f"the lower bound {bound:.3g} exceeds the measured error {error:.3g}, so "
        "rounding has spoiled one of them, and no bound is reported. Check the error "
        "by a frequency sweep, and rescale the model's states and channels"
    )
    return 0.0
