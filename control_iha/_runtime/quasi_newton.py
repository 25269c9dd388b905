"""The limited-memory BFGS update."""

from collections import deque
from collections.abc import Callable

import numpy as np

from control_iha._runtime.arrays import Array

_MEMORY = 40


class InverseHessian:
    """A first guess at the inverse, corrected by the steps taken since."""

    def __init__(self, guess: Callable[[Array], Array]) -> None:
        self.guess = guess
        self.history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)

    def learn(self, move: Array, turn: Array) -> None:
        """Take in a step and its change of gradient, if they show a positive bend."""
        if (bend := float(np.vdot(move, turn))) > 0:
            self.history.append((move, turn, bend))

    def times(self, slope: Array) -> Array:
        weights = []
        for move, turn, bend in reversed(self.history):
            weights.append(np.vdot(move, slope) / bend)
            slope = slope - weights[-1] * turn
        step = self.guess(slope)
        for (move, turn, bend), weight in zip(self.history, weights[::-1], strict=True):
            step = step + (weight - np.vdot(turn, step) / bend) * move
        return step
