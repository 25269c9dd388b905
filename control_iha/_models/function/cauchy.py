"""Cauchy's theorem, as a test for singularities in a whole sector |arg s| < angle.

If a real G is analytic there, so is G times a window exp(-log(s / c)^2) at any rate c.
Its integral over log s is then the same along the sector's edge as along the real
axis, and so is real. An imaginary part is the residue of what lies in the sector near
|s| = c. That is evidence from the function's own values, whatever a fit makes of them.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.arrays import ROOT_TINY, Array

#: Beyond this distance in log |s|, a window is below 1e-11.
REACH = 5.0
# Windows are this far apart in log |s|. Further apart, a residue's phase could hide it.
_SPACING = 0.5


class Residues(NamedTuple):
    """For each window and entry, the residue that no error in the values explains.

    Both that and `sizes`, the mean size of the values there, are in units of G.
    """

    rates: Array
    excess: Array
    sizes: Array


def residues(points: Array, steps: Array, values: Array, errors: Array) -> Residues:
    """Return the integrals along an edge, with the quadrature's `steps` in log |s|.

    `values` and `errors` have a row a point. No window reaches beyond the points.
    """
    logs, sums = np.log(points), []
    centres = np.arange(logs[0].real + REACH, logs[-1].real - REACH, _SPACING)
    errors, sizes = np.broadcast_to(errors, values.shape), np.abs(values)
    for centre in centres:
        near = slice(*np.searchsorted(logs.real, [centre - REACH, centre + REACH]))
        window = steps[near] * np.exp(-((logs[near] - centre) ** 2))
        window /= np.abs(window).sum()
        found, weights = np.abs((window @ values[near]).imag), np.abs(window)
        # Values that rise steeply outweigh the window, even where it is cut off.
        cut = weights[[0, -1]] @ sizes[near][[0, -1]] / _SPACING
        sums.append([found - weights @ errors[near] - cut, weights @ sizes[near]])
    excess, means = np.reshape(sums, (-1, 2, values.shape[1])).swapaxes(0, 1)
    return Residues(np.exp(centres), np.maximum(excess, 0), means + ROOT_TINY)
