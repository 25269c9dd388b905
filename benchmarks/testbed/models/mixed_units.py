"""One problem twice: in even units, and in mixed ones with weights that undo them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import control
import numpy as np
from numpy.typing import NDArray

from control_iha import SparseStateSpace, iha_reduce, reduce_family
from testbed.models.generated import random_system

KINDS = "dense", "sparse", "function", "family"
VARIANTS = "plain", "pinned", "unstable", "dynamic", "band"


class Twins(NamedTuple):
    """`even` is the model; `build` holds it, in some units, as one of the `KINDS`."""

    even: control.StateSpace
    outputs: NDArray
    inputs: NDArray
    build: Callable[[control.StateSpace], Any]
    order: int
    options: dict[str, Any]
    shaping: control.StateSpace | None

    @property
    def mixed(self) -> control.StateSpace:
        return in_units(self.even, self.outputs, self.inputs)

    def by_hand(self, **options: Any) -> tuple[control.StateSpace, Any]:
        return self._reduced(self.even, output_weight=self.shaping, **options)

    def weighted(self, **options: Any) -> tuple[control.StateSpace, Any]:
        """Return the reduction converted to the even units, and its report."""
        left, right = np.diag(1 / self.outputs), np.diag(1 / self.inputs)
        left = left if self.shaping is None else self.shaping * left
        reduced, report = self._reduced(
            self.mixed, output_weight=left, input_weight=right, **options
        )
        return in_units(reduced, 1 / self.outputs, 1 / self.inputs), report

    def _reduced(self, model: control.StateSpace, **options: Any) -> tuple[Any, Any]:
        held = self.build(model)
        reduce = reduce_family if isinstance(held, list) else iha_reduce
        found, report = reduce(
            held, self.order, full_output=True, **self.options, **options
        )
        return found[0] if isinstance(held, list) else found, report


def in_units(sys: control.StateSpace, outputs: NDArray, inputs: NDArray) -> Any:
    rows = outputs[:, None]
    return control.ss(
        sys.A, sys.B * inputs, rows * sys.C, rows * sys.D * inputs, sys.dt
    )


def _shifted(sys: control.StateSpace, shift: float) -> control.StateSpace:
    return control.ss(sys.A - shift * np.eye(sys.nstates), sys.B, sys.C, sys.D)


_BUILDERS: dict[str, Callable[[control.StateSpace], Any]] = {
    "dense": lambda sys: sys,
    "sparse": lambda sys: SparseStateSpace(sys.A, sys.B, sys.C, sys.D),
    "function": lambda sys: lambda s: sys(s),
    "family": lambda sys: [sys, _shifted(sys, 0.005)],
}


def twins(kind: str, variant: str, seed: int) -> Twins:
    """The largest entry's unit is 1e16 times the smallest one's."""
    rng = np.random.default_rng([35, seed])
    p, m = rng.integers(2, 4, 2)
    even = random_system(seed, 40 if kind == "sparse" else 16, p, m, damping=0.2)
    even = control.ss(even.A, even.B, even.C, 0.1 * rng.standard_normal((p, m)))
    if variant == "unstable":
        even += control.ss(0.3, np.ones((1, m)), rng.standard_normal((p, 1)), 0)
    outputs, inputs = (
        10 ** rng.permutation([-4, 4, *rng.uniform(-4, 4, count - 2)]).astype(float)
        for count in (p, m)
    )
    options = {
        "pinned": {"match_dc": True, "keep_feedthrough": True},
        "band": {"band": (0.3, 3)},
    }.get(variant, {})
    lag = control.tf2ss([0.2, 1], [1, 1])
    shaping = control.append(*[lag] * p) if variant == "dynamic" else None
    order = int(rng.integers(4, 8))
    return Twins(even, outputs, inputs, _BUILDERS[kind], order, options, shaping)
