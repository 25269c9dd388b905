"""The reduction of a plant for a loop, as `iha_reduce` poses it with `crossover`."""

from dataclasses import replace

import numpy as np

from control_iha._design.loop_reducer import LoopReducer
from control_iha._linalg.realization import Realization
from control_iha._models.full_model import Verdict
from control_iha._optimiser.objective import Objective
from control_iha._reduce.objectives import whole_plant
from control_iha._reduce.reducer import Approximation
from control_iha._reduce.system_problem import SystemProblem
from control_iha._reports.reduction import POOR_LOOP, ReductionReport
from control_iha._runtime.warning import warn


class CrossoverProblem(SystemProblem):
    _reducer_class = LoopReducer

    def report(
        self, found: Approximation, verdict: Verdict[Realization]
    ) -> ReductionReport:
        working = self._prepared.working
        own_units = whole_plant(working, self._options).own_weights
        plain = Objective(working.system, *own_units, response=working.response)
        return replace(
            super().report(found, verdict),
            method="least squares",
            crossover=self._options.crossover,
            plain_error=self._prepared.verified(found.model, objective=plain).error,
        )

    def warn_of_faults(
        self, results: list[tuple[Approximation, Verdict[Realization]]]
    ) -> None:
        super().warn_of_faults(results)
        if not (poor := [each for _, each in results if each.error > POOR_LOOP]):
            return
        orders = sorted({each.delivered.order for each in poor})
        last = max(poor, key=lambda each: each.delivered.order)
        frequency = self._prepared.working.timebase.frequencies(np.array(last.omega))
        unit = "rad/sample" if self._prepared.system.signature.dt is True else "rad/s"
        warn(
            f"at order {', '.join(map(str, orders))}, a loop that is designed on this "
            f"model may be poor or unstable: the weighted error is {last.error:.2g} at "
            f"{frequency:.3g} {unit}. Raise the order, or give tol=0.1 in its place. "
            "If that frequency is above the crossover, a slower loop helps too"
        )
