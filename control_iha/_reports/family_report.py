"""The report of `reduce_family`."""

from dataclasses import dataclass, field

import control
from matplotlib.axes import Axes

from .._runtime.arrays import Array
from .._runtime.calls import public_call
from . import plots
from .report_values import ComparedByValue, describe


@dataclass(frozen=True, repr=False, eq=False)
class FamilyReport(ComparedByValue):
    """How good a result of `reduce_family` is.

    Each error is the H-infinity norm of a stable part's error over that part's own
    norm, with any weights and band.

    Attributes
    ----------
    order : int
        The number of states of each member, kept ones included.
    error : float
        The worst error along the schedule, with the parameter frozen.
    lower_bound : float
        A worst error that no family of this order beats, interpolable or not.
    member_errors : numpy.ndarray
        The error at each member, in the shape of the family.
    between_errors : numpy.ndarray or None
        The worst error from each member to the next, or on a grid in each cell with
        its edges. With ``same_states=False`` it is unknown, and None.
    norms : numpy.ndarray
        The members' norms, by which their errors were divided.
    kept_poles : int
        How many poles of each member are kept, being unstable or marginal somewhere.
    kept_error : float or None
        The share by which the poles and residues of the kept modes are off between the
        members, at worst. It is not part of `error`. With ``same_states=False``, None.
    is_stable_between : bool
        Whether every interpolated model was proved stable, but for its kept poles.
        Only with ``same_states=False`` can that fail, and the call then warns.
    is_stable_at_any_speed : bool
        Whether one Lyapunov function was found for all members. The scheduled model is
        then stable however fast the parameter moves.
    converged : bool
        Whether the descent settled, solves confirmed the errors, and `tol` was met.
    is_estimate : bool
        Whether errors were measured through projections, as for sparse members.
    moving_errors : numpy.ndarray or None
        The gain of the whole error over that of the family, for the worst input, while
        the parameter crosses its range and returns: in a jump, in one `time_constant`
        and in ten. With ``same_states=False`` they are unknown, and None.
    time_constant : float or None
        The geometric mean of the members' slowest, integrators aside. A band or a fast
        unstable mode may shorten it.

    Examples
    --------
    >>> import control
    >>> from control_iha import reduce_family
    >>> family = [control.ss([[-1, 0], [1, -k]], [1, 0], [0, k], 0) for k in (8, 9)]
    >>> reduce_family(family, 1, full_output=True)[1].is_stable_at_any_speed
    True
    """

    __module__ = "control_iha"

    order: int
    error: float
    lower_bound: float
    member_errors: Array
    between_errors: Array | None
    norms: Array
    kept_poles: int
    kept_error: float | None
    is_stable_between: bool
    is_stable_at_any_speed: bool
    converged: bool
    is_estimate: bool
    _places: Array = field(compare=False)
    moving_errors: Array | None = None
    time_constant: float | None = None

    def __repr__(self) -> str:
        subject = "Every interpolated model is stable"
        if not self.is_stable_between:
            stability = "Stability between the members could not be proved."
        elif self.kept_poles:
            stability = f"{subject} but for its kept poles."
        elif self.is_stable_at_any_speed:
            stability = f"{subject}, however fast the parameter moves."
        else:
            stability = (
                f"{subject}; that is not proved for a parameter that moves fast."
            )
        lines = [describe(self, "Reduction of a family", most_entries=25), stability]
        if self.between_errors is None:
            lines.append("The error between the members is unknown.")
        if self.moving_errors is None:
            lines.append("The error while the parameter moves is unknown.")
        else:
            lines.append(
                "The error is {:.2g} if the parameter jumps, {:.2g} if it takes one "
                "time constant, and {:.2g} if it takes ten.".format(*self.moving_errors)
            )
        return "\n".join(lines)

    @public_call
    def plot(
        self,
        kind: str = "errors",
        *,
        ax: Axes | Array | None = None,
        title: str | None = None,
    ) -> control.ControlPlot:
        """Plot the frozen errors, their lower bound, and the errors in motion.

        On a grid there is a curve for each value of the first parameter.

        Parameters
        ----------
        kind : {"errors"}, optional
            The one kind that this report has.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        title : str, optional
            The figure's title.

        Returns
        -------
        control.ControlPlot
            The lines, axes and figure.
        """
        plots.check_kind(kind, "errors")
        drawn = plots.errors_along(
            self._places, self.lower_bound, self.moving_errors, ax
        )
        return plots.titled(drawn, title)
