"""The public benchmark models, and the reference figures that go with them."""

import csv
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import control
import numpy as np
import scipy.linalg as la
import scipy.sparse.linalg as sla

from control_iha import SparseStateSpace, load_system
from testbed import measure

DATA = Path(
    os.environ.get("CONTROL_IHA_DATA")
    or Path(__file__).resolve().parents[4] / "shared" / "data"
)
FIGURES = Path(__file__).parents[2] / "reference.csv"


# Model, channel, order, output weight, and the better absolute error of SLICOT's
# frequency-weighted truncation and singular perturbation.
WEIGHTED = [
    ("CDplayer", (0, 1), 6, control.tf([1, 1000], [1, 10]), 3.074),
    ("beam", (0, 0), 8, control.tf([1, 0.01], [1, 10]), 4.323),
    ("build", (0, 0), 8, control.tf([1, 0.1], [1, 100]), 9.70e-5),
]
# Model, channel, order, option, and the best error known.
FOCUSED = [
    ("build", None, 6, {"band": (10, 22)}, 4.84e-2),
    ("build", None, 10, {"band": (10, 22)}, 2.08e-4),
    ("beam", None, 8, {"band": (2, 20)}, 5.98e-2),
    ("CDplayer", (0, 1), 8, {"band": (1e3, 1e4)}, 3.09e-3),
    ("iss", None, 12, {"band": (5, 12)}, 4.38e-3),
    ("build", None, 10, {"relative": 1e-2}, 0.300),
    ("beam", None, 12, {"relative": 1e-4}, 0.567),
    ("CDplayer", (0, 1), 10, {"relative": 1e-3}, 0.278),
]


@dataclass(frozen=True)
class Case:
    """One row of reference.csv. Its figures are errors divided by `norm`."""

    model: str
    channel: tuple[int, int] | None
    order: int
    norm: float
    figures: dict[str, float]

    @property
    def label(self) -> str:
        return self.model + (str(list(self.channel)) if self.channel else "")

    def system(self) -> SparseStateSpace:
        return load(self.model)[self.channel] if self.channel else load(self.model)

    def dense(self) -> control.StateSpace:
        return self.system().to_statespace()

    def relative_error(self, reduced: control.StateSpace) -> float:
        return (
            measure.hinf_error(_yardstick(self.model, self.channel), reduced)
            / self.norm
        )


def cases() -> list[Case]:
    with FIGURES.open(newline="") as file:
        return [_case(row) for row in csv.DictReader(file)]


def case(model: str, channel: tuple[int, int] | None, order: int) -> Case:
    key = model, channel, order
    return next(c for c in cases() if (c.model, c.channel, c.order) == key)


@cache
def load(model: str) -> SparseStateSpace:
    """Load a model as the reference figures take it."""
    system = load_system(DATA / f"{model}.mat", dt=model == "heat-disc")
    if model == "bips98_606":
        system.A = system.A - 0.08 * system.E
    return system


def _case(row: dict[str, str]) -> Case:
    model, output, input_, order, norm = (
        row.pop(key) for key in ("model", "output", "input", "order", "norm")
    )
    channel = (int(output), int(input_)) if output else None
    figures = {name: float(value) for name, value in row.items() if value}
    return Case(model, channel, int(order), float(norm), figures)


@cache
def _yardstick(model: str, channel: tuple[int, int] | None) -> control.StateSpace:
    """Return a dense model to measure against."""
    dense = _rail() if model == "rail_79841" else load(model).to_statespace()
    dense = dense[channel] if channel else dense
    return measure.balanced(dense)[0] if dense.nstates > 300 else dense


@cache
def _rail() -> control.StateSpace:
    """Project the rail on fixed shifts, and check that against its stored response."""
    rail, blocks = load("rail_79841"), []
    for shift in np.geomspace(1e-5, 1e2, 10):
        factors = sla.splu((shift * rail.E - rail.A).tocsc())
        rhs = np.hstack([rail.B, rail.C.T])
        for _ in range(3):
            blocks.append(np.linalg.qr(factors.solve(rhs))[0])
            rhs = rail.E @ blocks[-1]
    V = np.linalg.qr(np.hstack(blocks))[0]
    poles, X = la.eigh(V.T @ (rail.A @ V), V.T @ (rail.E @ V))
    dense = control.ss(np.diag(poles), X.T @ (V.T @ rail.B), rail.C @ V @ X, 0)
    stored = np.load(DATA / "rail_79841_response.npz")
    misses = np.abs(measure.response(dense, 1j * stored["omega"]) - stored["frdata"])
    if misses.max() > 1e-7 * np.abs(stored["frdata"]).max():
        raise RuntimeError("the rail's yardstick disagrees with its stored response")
    return dense


def public(name: str, channel: tuple[int, int] | None = None) -> control.StateSpace:
    system = load(name)
    return (system[channel] if channel else system).to_statespace()
