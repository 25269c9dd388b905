"""The result of `compare_reductions`. Stored pickles name this module."""

from dataclasses import dataclass, fields
from typing import Any

import control
from matplotlib.axes import Axes

from .._runtime.arrays import Array, as_scale
from .._runtime.calls import public_call
from . import plots
from .report_values import ComparedByValue


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(ComparedByValue):
    """Errors, times and models by method and order.

    The dictionaries have the keys "IHA", "IRKA", "BT" (balanced truncation), "MBT"
    (the same with the best D) and "HNA" (Hankel-norm approximation with the best D),
    and hold one entry for each order.

    Attributes
    ----------
    orders : list of int
        The orders, as they were given.
    errors : dict of numpy.ndarray
        Absolute H-infinity errors.
    lower_bound : numpy.ndarray
        The absolute error that no model of each order beats.
    norm : float
        The H-infinity norm of the stable part. The table and the plot divide by it.
    times : dict of numpy.ndarray
        Seconds spent on each reduction, beyond `shared_time`.
    shared_time : float
        Seconds spent on the working model and its balancing, which all methods use.
    models : dict of list of control.StateSpace
        The reduced models.
    is_estimate : bool
        Whether the errors were measured through a projection, or on samples.

    Examples
    --------
    >>> import control
    >>> from control_iha import compare_reductions
    >>> list(compare_reductions(control.tf(2, [1, 3, 2]), 1).errors)
    ['IHA', 'IRKA', 'BT', 'MBT', 'HNA']
    """

    __module__ = "control_iha"

    orders: list[int]
    errors: dict[str, Array]
    lower_bound: Array
    norm: float
    times: dict[str, Array]
    shared_time: float
    models: dict[str, list[control.StateSpace]]
    is_estimate: bool

    def __reduce__(self) -> tuple[Any, ...]:
        """Return the models' parts to store, since a `StateSpace` cannot be."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values["models"] = {
            method: [
                (m.A, m.B, m.C, m.D, m.dt, m.name, m.input_index, m.output_index)
                for m in models
            ]
            for method, models in self.models.items()
        }
        return _from_parts, (values,)

    def __repr__(self) -> str:
        def row(first: object, cells: Any, style: str = "") -> str:
            return f"{first:>5}" + "".join(f"{cell:>13{style}}" for cell in cells)

        relative = self._relative_errors()
        kind = "Estimated relative" if self.is_estimate else "Relative"
        lines = [
            f"{kind} H-infinity error (norm {self.norm:.6g})",
            row("order", relative),
        ]
        for index, order in enumerate(self.orders):
            lines.append(row(order, (e[index] for e in relative.values()), ".3e"))
        lines += [
            f"Seconds, after {self.shared_time:.2f} shared",
            row("order", self.times),
        ]
        for index, order in enumerate(self.orders):
            lines.append(row(order, (t[index] for t in self.times.values()), ".3f"))
        return "\n".join(lines)

    @public_call
    def plot(
        self,
        kind: str = "errors",
        *,
        ax: Axes | Array | None = None,
        title: str | None = None,
    ) -> control.ControlPlot:
        """Plot the relative error of each method against the order.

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
        return plots.titled(
            plots.errors_by_order(self.orders, self._relative_errors(), ax), title
        )

    def _relative_errors(self) -> dict[str, Array]:
        columns = self.errors | {plots.LOWER_BOUND: self.lower_bound}
        return {name: errors / as_scale(self.norm) for name, errors in columns.items()}


def _from_parts(values: dict[str, Any]) -> Comparison:
    def system(parts: tuple[Any, ...]) -> control.StateSpace:
        *matrices, name, inputs, outputs = parts
        model = control.StateSpace(*matrices, name=name, remove_useless_states=False)
        model.input_index, model.output_index = dict(inputs), dict(outputs)
        return model

    models = {name: list(map(system, own)) for name, own in values["models"].items()}
    values["models"] = models
    return Comparison(**values)
