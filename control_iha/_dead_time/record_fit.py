"""The least-squares fit of a model's simulated output to a record.

The offset and the numerator enter linearly, and are eliminated (Golub and Pereyra,
1973). The delay and the poles are scanned on a coarse grid, and then polished. Plain
lags are the result, unless Schwarz's criterion says that a zero, an oscillation or one
more state pays.
"""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import correlate

from .._runtime.arrays import Array
from .._runtime.progress import advance
from .process_model import ProcessModel, quadratic_poles
from .record import Record

#: A record is fitted with so many states at most.
MOST_ORDER = 3
# Starts are compared on so many samples.
_SEARCHED = 800


class Structure(NamedTuple):
    """The form of a model: `lags` counts the poles that are not integrators.

    Its parameters are the delay, and then logarithms. Two of the lags are given by a
    rate and a damping ratio, which is below 1 only if they `may_oscillate`, and an odd
    one by its rate. All are in units of the record's duration.
    """

    integrators: int
    lags: int
    zeros: int
    may_oscillate: bool

    @property
    def size(self) -> int:
        """What Schwarz's criterion charges for."""
        return self.lags + self.zeros + self.may_oscillate

    def poles(self, x: Array) -> Array:
        pair = quadratic_poles(*np.exp(x[1:3])) if self.lags > 1 else np.zeros(0)
        odd = -np.exp(x[-1:]) if self.lags % 2 else np.zeros(0)
        return np.concatenate([np.zeros(self.integrators), pair, odd])

    def start(self, delay: float, rate: float) -> Array:
        """Return lags of about one rate."""
        pair = [rate, 0.3 if self.may_oscillate else 1.2] if self.lags > 1 else []
        return np.append(delay, np.log(pair + [1.7 * rate] * (self.lags % 2)))

    def bounds(self, fastest: float) -> tuple[Array, Array]:
        pair = [(0.01, fastest), (1e-3 if self.may_oscillate else 1, 100)]
        limits = (pair if self.lags > 1 else []) + [(0.01, fastest)] * (self.lags % 2)
        low, high = np.log(limits).reshape(-1, 2).T
        return np.append(0, low), np.append(1, high)


class RecordFit(NamedTuple):
    """A model, its output at the operating point, and its errors at the samples."""

    model: ProcessModel
    offset: float
    errors: Array

    @property
    def error(self) -> float:
        return float(np.abs(self.errors).max())


def fit_record(record: Record, order: int | None, integrators: int) -> RecordFit:
    orders = range(1, MOST_ORDER + 1) if order is None else [order]
    structures = [
        Structure(integrators, states - integrators, zeros, may_oscillate)
        for states in orders
        for zeros, may_oscillate in product(range(states), (False, True))
        if states - integrators > 1 or not may_oscillate
    ]
    search, count = _Search(record), len(record.time)
    fits = {structure: search.best(structure) for structure in structures}

    def criterion(structure: Structure) -> float:
        # Errors of a millionth of the output are rounding, and no gain counts there.
        square = (
            np.mean(fits[structure].errors ** 2) + (1e-6 * np.ptp(record.outputs)) ** 2
        )
        return float(count * np.log(square) + structure.size * np.log(count))

    return fits[min(structures, key=criterion)]


class _Search:
    def __init__(self, record: Record) -> None:
        self._record, self._few = record, record.thinned(_SEARCHED)
        self._unit = record.duration
        self._shortest = record.interval / record.duration
        self._found: dict[Structure, Array] = {}

    def best(self, structure: Structure) -> RecordFit:
        """Return the best fit from two delays of a scan, and from a simpler form."""

        def misfit(x: Array) -> float:
            return float(np.linalg.norm(self._fit(self._few, structure, x).errors))

        rates = np.geomspace(0.5, 0.5 / self._shortest, 7 if structure.lags else 1)
        starts = [
            min((structure.start(delay, rate) for rate in rates), key=misfit)
            for delay in self._delays
        ]
        simpler = [
            x for other, x in self._found.items() if other.lags == structure.lags
        ]
        simpler = sorted(simpler, key=misfit)[:1]
        starts = sorted(starts, key=misfit)[:2] + simpler
        if structure.zeros:
            # Lags alone take an inverse response for more delay.
            shares = np.linspace(0.1, 0.8, 8)
            earlier = (
                np.append(share * x[0], x[1:]) for x in simpler for share in shares
            )
            starts.append(min(earlier, key=misfit))
        x = min((self._polished(self._few, structure, x) for x in starts), key=misfit)
        if self._few is not self._record:
            x = self._polished(self._record, structure, x)
        self._found[structure] = x
        advance(
            "order %d: delay %.5g",
            structure.lags + structure.integrators,
            x[0] * self._unit,
        )
        return self._fit(self._record, structure, x)

    @cached_property
    def _delays(self) -> Array:
        """Those to scan.

        An input that moves often allows only delays close to the true one, but there
        the output's changes correlate with the input's.
        """
        record, shortest = self._record, self._shortest
        count = min(round(1 / shortest), 10 * len(record.time))
        time = np.linspace(record.moves[0], record.time[-1], count + 1)
        changes = np.diff(np.interp(time, record.time, record.outputs))
        steps = np.histogram(record.moves, time, weights=record.steps)[0]
        sums = correlate(changes, steps, method="fft")[count - 1 :]
        likely = np.abs(sums).argmax() / count
        spread = np.geomspace(max(2 * shortest, 1e-3), 0.8, 9)
        return np.unique([0, 0.8 * likely, likely, *spread])

    def _polished(self, record: Record, structure: Structure, start: Array) -> Array:
        bounds, size = structure.bounds(30 / self._shortest), record.outputs.std() or 1
        found = least_squares(
            lambda x: self._fit(record, structure, x).errors / size,
            np.clip(start, *bounds),
            bounds=bounds,
            x_scale=np.append(
                max(start[0], 10 * self._shortest), np.ones(structure.lags)
            ),
            ftol=0.01 / len(record.time),
            gtol=1e-12,
            max_nfev=40,
        )
        return found.x

    def _fit(self, record: Record, structure: Structure, x: Array) -> RecordFit:
        """Return the best offset and numerator for some parameters."""
        poles, delay = structure.poles(x) / self._unit, float(x[0] * self._unit)
        basis = record.basis(poles, delay, structure.zeros + 1)
        means, mean = basis.mean(axis=0), record.outputs.mean()
        basis -= means
        sizes = np.linalg.norm(basis, axis=0)
        sizes[sizes == 0] = 1
        numerator = np.linalg.lstsq(basis / sizes, record.outputs - mean)[0] / sizes
        errors = record.outputs - mean - basis @ numerator
        offset = float(mean - means @ numerator)
        return RecordFit(ProcessModel(numerator, poles, delay), offset, errors)
