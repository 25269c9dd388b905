"""Positions on a grid of members. Each coordinate counts members, from zero."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from math import ceil, floor, prod
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from control_iha._runtime.arrays import Array, Sparse

Position = tuple[float, ...]
Shape = tuple[int, ...]


def lattice(shape: Shape, divisions: int = 1) -> list[Position]:
    """Return the members' positions, with each step between them divided."""
    axes = ([k / divisions for k in range(divisions * (n - 1) + 1)] for n in shape)
    return list(product(*axes))


def is_member(position: Position) -> bool:
    return all(x == floor(x) for x in position)


def corners(position: Position) -> dict[tuple[int, ...], float]:
    """Return the members that a position mixes, with their shares."""
    around = product(*(sorted({floor(x), ceil(x)}) for x in position))
    return {
        corner: prod(1 - abs(x - k) for x, k in zip(position, corner, strict=True))
        for corner in around
    }


def cells(shape: Shape) -> Iterator[tuple[tuple[int, ...], tuple[slice, ...]]]:
    """Yield the index of each cell, with the slices that take its corners."""
    for index in np.ndindex(*(max(n - 1, 1) for n in shape)):
        yield index, tuple(slice(k, k + 2) for k in index)


class Box(NamedTuple):
    """The positions from a `first` one onwards, by a width along each axis."""

    first: Position
    widths: tuple[float, ...]

    @property
    def axes(self) -> list[int]:
        """Those along which it extends."""
        return [axis for axis, width in enumerate(self.widths) if width > 0]

    @property
    def places(self) -> list[Position]:
        """The grid of the ends and the middle of each axis."""
        sides = zip(self.first, self.widths, strict=True)
        return list(product(*(sorted({x, x + w / 2, x + w}) for x, w in sides)))

    def halves(self, axis: int) -> list["Box"]:
        widths, second = list(self.widths), list(self.first)
        widths[axis] /= 2
        second[axis] += widths[axis]
        return [Box(tuple(first), tuple(widths)) for first in (self.first, second)]


def cell_boxes(shape: Shape) -> list[Box]:
    """Return the cells, of which a single member has none."""
    widths = tuple(1.0 if count > 1 else 0.0 for count in shape)
    return [Box(index, widths) for index, _ in cells(shape) if any(widths)]


def diagonals(shape: Shape) -> list[tuple[Array, Array]]:
    """Return the ends of each way across the whole range of every parameter."""
    last = np.array(shape) - 1.0
    others = [(last * [0, 1], last * [1, 0])] if len(shape) == 2 and last.all() else []
    return [(0 * last, last), *others]


def neighbours(position: Position, step: float = 1.0) -> Iterator[Position]:
    """Yield the positions a step away along each axis, on the grid or not."""
    for axis, sign in product(range(len(position)), (-1, 1)):
        yield (*position[:axis], position[axis] + sign * step, *position[axis + 1 :])


def steps_outwards(shape: Shape) -> Iterator[tuple[Position, list[Position]]]:
    """Yield the members from the middle one on, each with its earlier neighbours."""
    middle, done = np.array(shape) // 2, set()
    for position in sorted(lattice(shape), key=lambda at: abs(at - middle).sum()):
        yield position, [near for near in neighbours(position) if near in done]
        done.add(position)


@lru_cache(maxsize=4)
def mixing_matrix(positions: tuple[Position, ...], shape: Shape) -> Sparse:
    """Return the shares, as positions x members."""
    entries = [
        (share, row, np.ravel_multi_index(corner, shape))
        for row, position in enumerate(positions)
        for corner, share in corners(position).items()
    ]
    shares, rows, columns = zip(*entries, strict=True)
    return sp.csr_array((shares, (rows, columns)), (len(positions), prod(shape)))


def describe_position(position: Position) -> str:
    def name(corner: tuple[int, ...]) -> str:
        return "systems" + "".join(f"[{k}]" for k in corner)

    first, *others = corners(position)
    return (
        f"between {name(first)} and {name(others[-1])}"
        if others
        else f"at {name(first)}"
    )
