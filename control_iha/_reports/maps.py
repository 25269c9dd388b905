"""The result of `state_maps`."""

from dataclasses import dataclass

from .._runtime.arrays import Array
from .report_values import ComparedByValue


@dataclass(frozen=True, repr=False, eq=False)
class StateMaps(ComparedByValue):
    """The maps between the n states of a model and the r of its reduction.

    Attributes
    ----------
    to_full : numpy.ndarray
        The n x r matrix that estimates the full state from the reduced one, while the
        same input drives both models.
    to_reduced : numpy.ndarray
        The r x n matrix that gives the reduced initial state whose free response is
        nearest to that from a full one. It is not the inverse of `to_full`.

    Examples
    --------
    >>> import control
    >>> from control_iha import state_maps
    >>> plant = control.ss([[-1, 0], [9, -9]], [1, 0], [0, 1], 0)
    >>> state_maps(plant, control.ss(-1, 1, 1, 0))
    StateMaps(to_full: 2 x 1, to_reduced: 1 x 2)
    """

    __module__ = "control_iha"

    to_full: Array
    to_reduced: Array

    def __repr__(self) -> str:
        n, r = self.to_full.shape
        return f"StateMaps(to_full: {n} x {r}, to_reduced: {r} x {n})"
