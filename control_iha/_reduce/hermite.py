"""Tangential Hermite interpolation at the mirror images of a set of poles.

A model with the poles p_i and the residues c_i b_i^T is locally optimal in H2 only if,
at each s = -p_i, it shares with the full model G the values of

    G(s) b_i,   c_i^T G(s),   c_i^T G'(s) b_i.

These are Meier and Luenberger's conditions. V and W below are n x r.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._linalg.realization import Realization
from .._runtime.arrays import EPS, TINY, Array
from .._runtime.tolerances import RESPONSE_ROUNDING

#: Given points, returns a model with the full model's values and derivatives there.
ModelAt = Callable[[Array], Realization]


def fixed(model: Realization) -> ModelAt:
    """Return one small model for IRKA, wherever its shifts go."""
    return lambda _: model


class Interpolation:
    """The bases V and W of the paper's Theorem 1.1, for one set of shifts.

    The shifts are the mirrored poles of the input-normal pair (Ar, Br), which also
    holds the right tangential directions. In place of the raw solves, which lose rank
    when shifts cluster, V and W are their combinations that satisfy

        A V + V Ar^T + B Br^T = 0,      A^T W + W Ar + C^T Cr = 0,      Cr = C V.

    `reduced` is (Ar, Br, Cr, D): the best model in H2 with this pair, and so stable.
    """

    def __init__(self, model_at: ModelAt, pair: Realization) -> None:
        self.shifts = -pair.poles
        self.model = model = model_at(self.shifts)
        form, small = model.triangular, pair.triangular
        V = _sylvester(model, pair, form.B @ small.B.T, False) @ small.basis.T
        self.reduced = pair.with_output((form.C @ V).real, model.D)
        outputs = form.C.T @ (self.reduced.C @ small.basis)
        W = _sylvester(model, pair, outputs, True) @ small.inverse
        self.WtV, self.WtB = (W.T @ V).real, (W.T @ form.B).real
        #: The squared H2 error, less the constant squared norm of the full model.
        self.cost = -float(np.sum(self.reduced.C**2))
        #: Half the gradient of `cost` with respect to the X of `normal_form.inject`.
        self.gradient = self.WtV @ pair.B - self.WtB

    @cached_property
    def projected(self) -> Realization:
        """The poles and inputs of the model projected on V and W; maybe unstable."""
        A, B, C, D = self.reduced.A, self.reduced.B, self.reduced.C, self.reduced.D
        # By the first Sylvester equation, (W^T V)^-1 W^T A V = Ar - X Br^T.
        return Realization(A - self._correction @ B.T, B + self._correction, C, D)

    @cached_property
    def change(self) -> float:
        """How far the projection would move the shifts and directions, relatively."""
        return self.relative_size(self._correction)

    def gain_to(self, other: "Interpolation") -> float | None:
        """Return how much lower another cost is, or None if rounding errors hide that.

        Near convergence the two may also stem from different solves of a stiff model.
        """
        # Solves with a stiff model agree to only eight digits.
        noise = 1e-8 if self.change < 1e-3 else RESPONSE_ROUNDING
        gained = self.cost - other.cost
        return gained if abs(gained) > -noise * self.cost else None

    def relative_size(self, X: Array) -> float:
        """Return the largest move of a pole under X, relative to its damping."""
        if X.size == 0:
            return 0.0
        # |B^T (s - A)^-1 X| at a mirrored pole is that move, and needs no eigenvector.
        seen = self.reduced.output_states(self.shifts, self.reduced.B.T)
        return float(np.linalg.norm(seen @ X, axis=(1, 2)).max())

    @cached_property
    def _correction(self) -> Array:
        rows = np.linalg.norm(self.WtV, axis=1, keepdims=True) + TINY
        return -np.linalg.lstsq(self.WtV / rows, self.gradient / rows, rcond=EPS)[0]


def optimality_residual(model: Realization, reduced: Realization) -> float:
    """Return the largest relative violation of the H2 interpolation conditions."""
    form, shifts = reduced.spectrum, -reduced.poles
    right = (form.inverse @ reduced.B)[:, :, None]
    left = (reduced.C @ form.vectors).T[:, None, :]
    values, slopes = model(shifts) - model.D, model.derivative(shifts)
    value_errors = model(shifts) - reduced(shifts)
    conditions = (
        (value_errors @ right, values @ right),
        (left @ value_errors, left @ values),
        (left @ (slopes - reduced.derivative(shifts)) @ right, left @ slopes @ right),
    )
    sizes = np.array([[np.linalg.norm(x, axis=(1, 2)) for x in c] for c in conditions])
    return float((sizes[:, 0] / (sizes[:, 1] + TINY)).max(initial=0))


def hermite_interpolant(
    model: Realization, points: Array, rights: Array
) -> Realization:
    """Return the projection that matches G b, c^T G and c^T G' b at each point.

    The b are the rows of `rights`, and each c is the conjugate of G b, less D. The
    points are closed under conjugation, and may lie anywhere but on a pole.
    """
    points, rights = points[points.imag >= 0], rights[points.imag >= 0]
    lefts = ((model(points) - model.D) @ rights[:, :, None])[:, :, 0].conj()
    V, W = _krylov_basis(model, points, rights), _krylov_basis(model.T, points, lefts)
    return model.project(np.linalg.solve(W.T @ V, W.T), V)


def _krylov_basis(model: Realization, points: Array, directions: Array) -> Array:
    """Return a real, orthonormal basis of the solves (s I - A)^-1 B b.

    With one input each solve starts from the last vector, as in Arnoldi's method. So
    the basis keeps its rank where points cluster or repeat.
    """
    basis = np.zeros((model.order, 0))
    for point, direction in zip(points, directions, strict=True):
        rhs = model.B @ direction
        if len(direction) == 1:
            rhs = basis[:, -1] if basis.size else model.B[:, 0]
        solved = model.T.output_states(np.array([point]), rhs[None])[0, 0]
        parts = [solved.real, solved.imag] if point.imag else [solved.real]
        basis = np.linalg.qr(np.column_stack([basis, *parts]))[0]
    return basis


def _sylvester(
    model: Realization, pair: Realization, rhs: Array, transposed: bool
) -> Array:
    """Return X of T X + X S^T + rhs = 0, or of its transpose, for triangular forms."""
    form, small = model.triangular, pair.triangular
    if small.upper is None:
        return form.solve(-small.poles, rhs[:, :, None], transposed=transposed)[:, :, 0]
    coupling = small.upper if transposed else small.upper.T
    X = np.zeros(rhs.shape, complex)
    for j in range(pair.order) if transposed else reversed(range(pair.order)):
        column = (rhs[:, j] + X @ coupling[:, j])[:, None, None]
        X[:, j] = form.solve(-small.poles[[j]], column, transposed=transposed).ravel()
    return X
