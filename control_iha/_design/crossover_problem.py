"""The reduction of a plant for a loop, as `iha_reduce` poses it with `crossover`.

It minimises the least squares of `LoopError` over the logarithm of w, and not its peak.
A dropped resonance often sets that peak, and minimax would buy a little of it by
spreading as much error over all frequencies, the crossover included. Least squares has
few local minima here, so a few starts are enough.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from .._linalg.realization import Realization
from .._models.full_model import Verdict
from .._models.working import WorkingModel
from .._optimiser.constraints import Constraints
from .._optimiser.descent import Descent
from .._optimiser.normal_form import StableModels
from .._optimiser.norms import LeastSquares
from .._optimiser.objective import Objective
from .._optimiser.search import Found, given
from .._reduce.minimax import InfeasibleError, ReductionStarts, as_stable_model
from .._reduce.objectives import Goal, whole_plant
from .._reduce.reducer import Approximation, Reducer
from .._reduce.system_problem import SystemProblem
from .._reduce.truncation import truncate
from .._reports.reduction import POOR_LOOP, ReductionReport
from .._runtime.calls import warn
from .._runtime.progress import advance, budget
from .loop_error import LoopError

# How many starts each effort descends from, in passes that each end with a result.
_STARTS = {"low": (1,), "normal": (2,), "high": (2, 18)}
# The most rounds for each start, and then for the best one.
_SCREENING_ROUNDS, _LAST_ROUNDS = 4, 20


class LoopReducer(Reducer):
    """A reducer in least squares. It proves no bound, as the peak is not its aim."""

    objective: LoopError

    def lower_bound(self, found: Approximation, doubt: float = 0.0) -> float:
        return 0.0

    def rules_out(self, order: int, error: float) -> bool:
        return order < 0

    def _search(self, starts: ReductionStarts) -> Found:
        """Return the pass's result with the lowest peak, so that effort never harms."""
        passes, is_brief = _STARTS[self._effort], self._effort == "low"
        rounds = _SCREENING_ROUNDS if is_brief else _LAST_ROUNDS
        misfits: dict[Descent[StableModels], float] = {}
        descents, results = self._descents(starts, misfits), []
        with budget(sum(passes) * _SCREENING_ROUNDS + len(passes) * rounds):
            for count in passes:
                for descent in islice(descents, count):
                    self._descend(descent, _SCREENING_ROUNDS, 1e-2)
                    misfits[descent] = self._misfit(descent.parametrised.model)
                if not misfits:
                    raise InfeasibleError
                best = min(misfits, key=misfits.__getitem__)
                has_settled = self._descend(best, rounds, 1e-3) or is_brief
                model = best.parametrised.model
                peak = self.objective.sweep(model).peaks.height
                results.append(Found(model, peak, has_settled))
        return min(results, key=lambda found: found.error)

    def _descents(
        self, starts: ReductionStarts, misfits: dict[Descent[StableModels], float]
    ) -> Iterator[Descent[StableModels]]:
        """Yield one from each start that can be made and meets the pinned values.

        The first is the weighted singular perturbation, which is seldom beaten. Later
        ones vary the model that has the least of the `misfits` by then.
        """
        objective, constraints = self.objective, self.objective.constraints
        for start in chain(
            [lambda _: truncate(self.guide.model, starts.order, 0.0)],
            starts.obligatory(),
            map(given, starts.baselines()),
            islice(starts.further(), sum(_STARTS["high"])),
        ):
            best = min(misfits, key=misfits.__getitem__, default=None)
            try:
                model = start(best.parametrised.model if best else None)
                made = as_stable_model(starts.order, objective.pole_limits, model)
            except np.linalg.LinAlgError:
                continue
            if made and (pinned := constraints.admit(made, objective.quadrature)):
                yield Descent(pinned, constraints)

    def _descend(
        self, descent: Descent[StableModels], rounds: int, gain: float
    ) -> bool:
        """Return whether a round came to lower the misfit by less than a share."""
        for _ in range(rounds):
            model = descent.parametrised.model
            norm = LeastSquares(resolution=gain / 10, power=2)
            fall = descent.round(self.objective.quadrature(model), norm)
            advance("order %d: the misfit fell by %.2g", model.order, fall, work=1)
            if fall < gain:
                return True
        return False

    def _misfit(self, model: Realization) -> float:
        return float(np.linalg.norm(self.objective.quadrature(model).errors(model)))


class _LoopGoal(Goal):
    def _weighted(self, working: WorkingModel, constraints: Constraints) -> Objective:
        return LoopError(
            working.system,
            *self.options.weights,
            constraints,
            response=working.response,
            crossover=self.options.crossover or 0.0,
            whole=whole_plant(working, self.options),
        )


class CrossoverProblem(SystemProblem):
    _goal_class = _LoopGoal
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
