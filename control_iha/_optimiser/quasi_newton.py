"""The limited-memory BFGS update.

Nocedal and Wright, "Numerical Optimization" (2006), Algorithm 7.4, with their symbols:
s is a step, y the change of the gradient along it, and 1 / rho = y^T s.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from .._runtime.arrays import Array

#: The usual c1 of Armijo's condition, for quasi-Newton steps.
ARMIJO = 1e-4
#: The usual c2 of Wolfe's.
WOLFE = 0.9
_MEMORY = 40


class InverseHessian:
    """A first guess at the inverse, corrected by the steps taken since."""

    def __init__(self, guess: Callable[[Array], Array]) -> None:
        self.guess = guess
        self.history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)

    def update(self, s: Array, y: Array) -> None:
        """Take in a step, if it meets the curvature condition."""
        if (curvature := float(np.vdot(s, y))) > 0:
            self.history.append((s, y, curvature))

    def times(self, q: Array) -> Array:
        alphas = []
        for s, y, curvature in reversed(self.history):
            alphas.append(np.vdot(s, q) / curvature)
            q = q - alphas[-1] * y
        r = self.guess(q)
        for (s, y, curvature), alpha in zip(self.history, alphas[::-1], strict=True):
            r = r + (alpha - np.vdot(y, r) / curvature) * s
        return r
