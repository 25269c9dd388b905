"""How many digits a matrix has: those of a double, or fewer after a text file."""

from typing import NamedTuple

import numpy as np

from ..._runtime.arrays import EPS, Array

# Shorter numbers count as exact, and longer ones cannot be told from doubles.
_DIGITS = range(6, 15)
_MOST_SAMPLED = 20_000
# The rest may be springs that were added after the file was read.
_PRINTED_SHARE = 0.9
# Larger entries, and their inverses, would overflow when their digits are counted.
_LARGEST = 1e280


class Precision(NamedTuple):
    """Relative errors in a sum over a matrix's entries, such as x^T K x.

    `worst` can occur, and up to `likely` is to be expected. `digits` is 0 for doubles.
    If the entries are short, but may well be exact, they are not `is_rounded`.
    Entries of four or five digits count as exact too, unless a mode comes out unstable
    by less than the `last_digit` could explain.
    """

    worst: float = 50 * EPS
    likely: float = 4 * EPS
    digits: int = 0
    is_rounded: bool = True
    last_digit: float = 0.0


def precision_of(entries: Array) -> Precision:
    """Return that of entries, which may be printed or in single precision."""
    values = np.unique(np.abs(entries[:: 1 + len(entries) // _MOST_SAMPLED]))
    values = values[(values > 1 / _LARGEST) & (values < _LARGEST)]
    if len(values) == 0:
        return Precision()
    for digits in _DIGITS:
        if np.mean(_fit_decimal(values, digits)) >= _PRINTED_SHARE:
            if np.all(_fit_decimal(values, 3)):
                return Precision()
            for few in (4, 5):
                if np.all(_fit_decimal(values, few)):
                    return Precision(digits=few, last_digit=5 * 10.0**-few)
            is_rounded = np.mean(_fit_decimal(values, digits - 2)) < 0.5
            return _rounded(5 * 10.0**-digits, digits, len(values), bool(is_rounded))
    single = np.finfo(np.float32)
    if np.mean(_fit_binary(values, single.nmant + 1)) >= _PRINTED_SHARE:
        is_rounded = np.mean(_fit_binary(values, single.nmant - 3)) < 0.5
        worst = float(single.eps) / 2
        return _rounded(worst, single.precision + 1, len(values), bool(is_rounded))
    return Precision()


def _rounded(worst: float, digits: int, distinct: int, is_rounded: bool) -> Precision:
    doubles = Precision()
    # Each distinct value has a rounding error of its own, and up to 25 may add up.
    likely = worst * min(np.sqrt(25 / distinct), 1) if is_rounded else 0
    return Precision(worst, max(likely, doubles.likely), digits, is_rounded)


def _fit_decimal(values: Array, digits: int) -> Array:
    """Flag the values with so many digits at most, even after a change of units."""
    whole = values * 10.0 ** (digits - 1 - np.floor(np.log10(values)))
    return np.abs(whole - np.round(whole)) <= 4 * EPS * whole


def _fit_binary(values: Array, bits: int) -> Array:
    return np.ldexp(np.frexp(values)[0], bits) % 1 == 0
