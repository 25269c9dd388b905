"""The report of `loewner_realization`. Stored pickles name this module."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import control
from matplotlib.axes import Axes

from control_iha._reports import plots
from control_iha._reports.report_values import ComparedByValue, describe
from control_iha._runtime.arrays import Array
from control_iha._runtime.guest import public_call


@dataclass(frozen=True, repr=False, eq=False)
class FitReport(ComparedByValue):
    """How well a model fits the data. Errors are taken entry by entry.

    Attributes
    ----------
    order : int
        The number of states.
    max_error : float
        The largest error at any sample, unweighted.
    rms_error : float
        The root mean square error over all samples, outputs and inputs, unweighted.
    relative_error : float
        `max_error` over the peak of the data: what `tol` limits. With `input_weight` or
        `output_weight`, both are those of the weighted channels.
    singular_values : numpy.ndarray
        Those of the scaled Loewner matrix, in the units of the data. They fall off
        at the true order, to a floor that the noise sets.
    peak_gain : float
        The model's largest singular value at any frequency, sampled or not.
    peak_frequency : float
        Where that is, in rad/s; in rad/sample if ``dt=True``.
    passivity_margin : float or None
        With `passive`, the least over all frequencies of the smallest eigenvalue of
        (G + G^H) / 2, or of 1 less the gain. It is 0, up to rounding, where lossless.
        For a compliance it is that of j (G - G^H) / 2, which is 0 at rest.
    misfit : float
        The RMS error over that of the data, both with all weights: the figure that the
        fit minimised.

    Examples
    --------
    >>> import control
    >>> from control_iha import loewner_realization
    >>> data = control.frd(control.tf(2, [1, 3, 2]), range(1, 30))
    >>> loewner_realization(data, full_output=True)[1].order
    2
    """

    __module__ = "control_iha"

    order: int
    max_error: float
    rms_error: float
    relative_error: float
    singular_values: Array
    _curves: plots.FitCurves = field(compare=False)
    # A report that release 0.1.0 pickled has none of these, and 0.4.0 no misfit.
    peak_gain: float | None = None
    peak_frequency: float | None = None
    passivity_margin: float | None = None
    misfit: float | None = None

    def __repr__(self) -> str:
        return describe(self, "Loewner realization")

    @public_call
    def plot(self, *, ax: Sequence[Axes] | Array | None = None) -> control.ControlPlot:
        """Plot the gains of data, fit and error, the phase, and the singular values.

        The fit is drawn between the samples too. With several inputs or outputs, the
        phase is that of the largest entry. For a network, it plots the strongest
        transmission and the entries with most error in dB against Hz, and the largest
        singular value against 1.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Where to draw the gains, the singular values and, if there is a third, the
            phase. The `axes` of an earlier plot will do. A new figure by default.

        Returns
        -------
        control.ControlPlot
            The lines, axes and figure. The first row has the gains and the singular
            values, and the second begins with the phase.
        """
        return plots.fit(self._curves, self.singular_values, self.order, ax)
