"""Models on a grid of parameters, and those that linear interpolation puts between.

A member is the matrix M = [A B; C D], in its own time base. A position has one
coordinate for each parameter, which counts the members. The model there is a convex
combination of the members at the corners of its cell.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise, product
from math import ceil, floor, prod
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._linalg.realization import Realization
from .._linalg.timebase import Timebase
from .._runtime.arrays import Array, Sparse, times

Position = tuple[float, ...]
Shape = tuple[int, ...]
#: A sample's point: s in the continuous image, and the index of a position.
POINT = np.dtype([("s", complex), ("place", int)])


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

    def halves(self, axis: int) -> list[Box]:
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
    if others:
        return f"between {name(first)} and {name(others[-1])}"
    return f"at {name(first)}"


class Modes(NamedTuple):
    """By place: the poles less the time base's origin, V, V^-1, C V and V^-1 B."""

    poles: Array
    vectors: Array
    inverse: Array
    C: Array
    B: Array


@dataclass(frozen=True, eq=False)
class Schedule:
    """Members' `matrices`, along the grid's axes, that are sampled at `places`."""

    matrices: Array
    order: int
    timebase: Timebase
    places: tuple[Position, ...] = ()

    @classmethod
    def of(
        cls, models: Sequence[Realization], shape: tuple[int, ...], timebase: Timebase
    ) -> Schedule:
        stack = np.array([model.matrix for model in models])
        return cls(stack.reshape(*shape, *stack.shape[1:]), models[0].order, timebase)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.matrices.shape[:-2]

    @property
    def members(self) -> Array:
        return self.matrices.reshape(
            int(np.prod(self.shape)), *self.matrices.shape[-2:]
        )

    @property
    def mixing(self) -> Sparse:
        return mixing_matrix(self.places, self.shape)

    def at(self, position: Position) -> Realization:
        shares = corners(position).items()
        M = np.sum([share * self.matrices[corner] for corner, share in shares], axis=0)
        return Realization.of_matrix(M, self.order)

    def image_at(self, position: Position) -> Realization:
        return self.timebase.to_continuous(self.at(position))

    @cached_property
    def modes(self) -> Modes:
        M, r = self._at_places, self.order
        poles, V = np.linalg.eig(M[:, :r, :r] - self.timebase.origin * np.eye(r))
        V = V.astype(complex)
        inverse = np.linalg.inv(V)
        return Modes(poles + 0j, V, inverse, M[:, r:, :r] @ V, inverse @ M[:, :r, r:])

    def __call__(self, points: Array) -> Array:
        """Return the responses at points that are sorted by place."""
        modes, D = self.modes, self._at_places[:, self.order :, self.order :]
        residues = modes.C.swapaxes(1, 2)[..., None] * modes.B[:, :, None]
        residues = residues.reshape(len(D), self.order, D[0].size)
        cauchy, values = self._cauchy(points), D[points["place"]] + 0j
        flat = values.reshape(len(points), -1)
        for place, own in by_place(points["place"]):
            flat[own] += cauchy[own] @ residues[place]
        return values

    def sides(self, points: Array) -> tuple[Array, Array]:
        """Return L and R, where a change of M at a point's place acts as L dM R^T.

        They are [C (s I - A)^-1, I] and the transpose of [(s I - A)^-1 B; I].
        """
        modes, cauchy, r = self.modes, self._cauchy(points)[:, None], self.order
        p, m = modes.C.shape[1], modes.B.shape[2]
        left, right = (np.zeros((len(points), k, r + k), complex) for k in (p, m))
        left[:, :, r:], right[:, :, r:] = np.eye(p), np.eye(m)
        for place, own in by_place(points["place"]):
            left[own, :, :r] = times(cauchy[own] * modes.C[place], modes.inverse[place])
            states = cauchy[own] * modes.B[place].T
            right[own, :, :r] = times(states, modes.vectors[place].T)
        return left, right

    def resolvents(self, points: Array, place: int) -> Array:
        modes = self.modes
        scaled = modes.vectors[place] * self._cauchy(points)[:, None]
        return times(scaled, modes.inverse[place])

    @cached_property
    def _at_places(self) -> Array:
        flat = self.mixing @ self.members.reshape(len(self.members), -1)
        return flat.reshape(-1, *self.matrices.shape[-2:])

    def _cauchy(self, points: Array) -> Array:
        offsets = self.timebase.offsets(points["s"])
        return 1 / (offsets[:, None] - self.modes.poles[points["place"]])


def by_place(places: Array) -> Iterator[tuple[int, slice]]:
    """Yield each place among sorted ones, with its run of them."""
    starts = np.flatnonzero(np.diff(places, prepend=-1, append=-1)).tolist()
    for start, end in pairwise(starts):
        yield int(places[start]), slice(start, end)
