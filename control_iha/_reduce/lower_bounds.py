"""All that is known to bound the error from below, at each order.

There are three bounds: Hankel's, the distance of the target from its constraints, and
the certificate of `certificate.py`. Each holds for all lower orders too.

A weight may be replaced by any other with the same gains on the axis. If that one is
antistable, the stable part of a weighted model of order r has order r at most. So by
Nehari and Glover, no weighted error is below Hankel value r + 1 of the weighted
target's stable part. The bound is tightest if the weight's zeros are unstable too.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg as la

from .._linalg.balancing import Balanced, balance
from .._linalg.frequencies import resolving_grid
from .._linalg.realization import Realization
from .._models.full_model import FullModel
from .._optimiser.normal_form import input_normal
from .._optimiser.objective import Objective
from .._runtime.arrays import adjoint
from .._runtime.tolerances import RANK_ROUNDING
from .certificate import Certificate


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
        objective = self._objective
        found = objective.constraints.violations(objective.target, objective.grid)
        if found is None:
            return 0.0
        omega, errors = found
        samples = objective.sample(omega)
        errors *= samples.factors
        for weight, signals in ((samples.left, 2), (samples.right, 1)):
            if weight is not None:
                sizes = np.linalg.svd(weight, compute_uv=False)
                # A weight with fewer signals than the model overlooks directions.
                errors *= sizes[:, -1] * (sizes.shape[1] == weight.shape[signals])
        return max(float(errors.max()) - self.doubt - self._distance, 0.0)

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


def weighted_stable_part(
    target: Realization,
    output_weight: Realization | None,
    input_weight: Realization | None,
) -> Realization:
    if output_weight is not None:
        target = _after(target, _antistable(output_weight))
    if input_weight is not None:
        target = _after(target.T, _antistable(input_weight.T)).T
    return target


def _antistable(weight: Realization) -> Realization:
    """Return a weight with the same W^H W on the axis, and only unstable poles."""
    if weight.order == 0:
        return weight
    mirror = weight
    if not _has_a_real_square(weight):
        # Dividing by the all-pass function with W's own poles moves them across.
        A, B, C, D = (M := input_normal(weight.T).T).A, M.B, M.C, M.D
        mirror = Realization(A.T, -(B + C.T @ D), C, D)
    mirror = _outer(mirror)
    return replace(mirror, A=-mirror.A, B=-mirror.B)


def _has_a_real_square(weight: Realization) -> bool:
    """Whether W(-s) has the gains of W(s), as it does if W is scalar or diagonal."""
    values = weight(1j * resolving_grid(weight.poles))
    squares = adjoint(values) @ values
    sizes = np.sqrt(np.einsum("kii->ki", squares).real)
    allowed = RANK_ROUNDING * sizes[:, :, None] * sizes[:, None]
    return bool(np.all(np.abs(squares.imag) <= allowed))


def _outer(model: Realization) -> Realization:
    """Return it with unstable zeros reflected, if Riccati's solution can be trusted."""
    A, B, C, D = model.A, model.B, model.C, model.D
    if np.linalg.matrix_rank(D) < D.shape[1]:
        return model
    with suppress(np.linalg.LinAlgError, ValueError):
        root = la.qr(D, mode="economic")[1]
        X = la.solve_continuous_are(A, B, C.T @ C, D.T @ D, s=C.T @ D)
        outer = model.with_output(np.linalg.solve(root.T, B.T @ X + D.T @ C), root)
        points = 1j * resolving_grid(model.poles)
        before, after = (np.linalg.svdvals(m(points)) for m in (model, outer))
        if np.allclose(after, before, 1e-6, 0):
            return outer
    return model


def _after(model: Realization, weight: Realization) -> Realization:
    """Return the stable part of an antistable weight times a stable model, less D."""
    C = weight.D @ model.C
    if weight.order and model.order:
        # X A - Aw X = Bw C, by rows of the weight's Schur form.
        T, Q = la.schur(weight.A, output="complex")
        X = Q.conj().T @ weight.B @ model.C
        for i in reversed(range(weight.order)):
            row = X[[i]] + T[[i], i + 1 :] @ X[i + 1 :]
            X[i] = -model.output_states(T[[i], i], row)[0, 0]
        C = C + (weight.C @ Q @ X).real
    return model.with_output(C, np.zeros((len(C), model.B.shape[1])))
