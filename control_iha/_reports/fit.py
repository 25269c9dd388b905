"""The report of `loewner_realization`."""

from dataclasses import dataclass, field
from typing import Any

import control

from control_iha._reports import plots
from control_iha._reports.text import describe
from control_iha._runtime.arrays import Array


@dataclass(frozen=True, repr=False)
class FitReport:
    """How well a model fits the data. Errors are unweighted, and entry by entry.

    Attributes
    ----------
    order : int
        The number of states.
    max_error : float
        The largest error at any sample.
    rms_error : float
        The root mean square error over all samples, outputs and inputs.
    relative_error : float
        `max_error` over the peak of the data: what `tol` limits.
    singular_values : numpy.ndarray
        Those of the scaled Loewner matrix, in the units of the data. They fall off
        at the true order, to a floor that the noise sets.
    """

    order: int
    max_error: float
    rms_error: float
    relative_error: float
    singular_values: Array
    _curves: plots.FitCurves = field(compare=False)

    def __repr__(self) -> str:
        return describe(self, "Loewner realization")

    def plot(self, *, ax: Any = None) -> control.ControlPlot:
        """Plot the data, the fit and the error, beside the singular values.

        Parameters
        ----------
        ax : pair of matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        control.ControlPlot
            The lines, axes and figure.
        """
        return plots.fit(self._curves, self.singular_values, self.order, ax)
