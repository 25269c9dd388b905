"""Weights that undo mixed units, against scaling the model by hand.

Usage: python benchmarks/units.py
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from testbed import measure
from testbed.models.mixed_units import KINDS, VARIANTS, twins
from testbed.tables import header, judge, row, show_targets

SEEDS = range(25)


def ratios(kind: str, seed: int) -> tuple[float, float, int]:
    """Return the ratios of swept errors and of bounds, and the extra warnings."""
    case, errors, bounds, counts = twins(kind, VARIANTS[seed % 5], seed), [], [], []
    s = 1j * np.geomspace(*case.options.get("band", (1e-3, 1e3)), 4000)
    for reduce in (case.weighted, case.by_hand):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            reduced, report = reduce()
        error = measure.response(case.even, s) - measure.response(reduced, s)
        shaped = error if case.shaping is None else case.shaping[0, 0](s) * error
        errors.append(measure.gain(shaped).max())
        bounds.append(report.lower_bound)
        counts.append(len(caught))
    return errors[0] / errors[1], bounds[0] / bounds[1], counts[0] - counts[1]


if __name__ == "__main__":
    header("Kind", "Models", "Error, least", "Most", "Bound, least", "More warnings")
    for kind in KINDS:
        with ProcessPoolExecutor() as pool:
            errors, bounds, warned = np.array(
                [*pool.map(partial(ratios, kind), SEEDS)]
            ).T
        cells = (f"{x:.3f}" for x in (errors.min(), errors.max(), bounds.min()))
        row(kind, len(errors), *cells, int(np.sum(warned > 0)))
        worst = np.abs(errors - 1).max()
        judge(f"{kind}: within 2% of scaling by hand", worst, worst <= 0.02)
    show_targets()
