"""Modes that the inputs cannot reach or the outputs cannot see."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree

from .._runtime.arrays import EPS, OFF_AXIS, ROOT_TINY, TINY, Array, Sparse, as_scale
from .balancing import balance
from .realization import Realization
from .splitting import flagged, split
from .stability import distance_to_singular

# A mode is hidden if it adds less than this share to the response beside its pole.
_UNFELT = 1e-10
# Poles are one multiple pole if a change in A of this relative size can join them.
_JOINING = 1e-12


def wired_states(A: Array | Sparse, B: Array, C: Array) -> Array:
    """Flag the states on some path of nonzero entries from an input to an output."""
    links = sp.csr_array(A != 0)

    def reached(graph: Sparse, sources: Array) -> Array:
        if sources.all() or not sources.any():
            return sources
        starts = np.flatnonzero(sources)
        return np.isfinite(dijkstra(graph, indices=starts, min_only=True))

    driven, seen = abs(B).sum(axis=1) > 0, abs(C).sum(axis=0) > 0
    return reached(links.T, driven) & reached(links, seen)


def without_hidden_modes(
    part: Realization, whole: Realization, size: float
) -> tuple[Realization, Array]:
    """Return a minimal realization of one additive part, and the poles that it lost.

    Each multiple pole is shifted into the left half-plane, as far as the nearest other
    pole is from it. Its Hankel values then tell what it adds to the response nearby.
    `size` is that of the entries whose rounding errors the part has inherited.
    """
    if part.order == 0:
        return part, np.zeros(0, complex)
    labels = _multiple_poles(part, size)
    # Each channel is judged in its own units.
    b, c = (np.linalg.norm(M, axis=0) + ROOT_TINY**0.5 for M in (whole.B, whole.C.T))
    minimal, lost = Realization.static(part.D), []
    for piece, members in _pieces(part, part.poles, labels):
        centre, radius = _neighbourhood(members, whole.poles, size)
        beside = whole(np.array([centre + radius * OFF_AXIS]))[0] - whole.D
        shift = (centre.real + radius) * np.eye(piece.order)
        unit = Realization(piece.A - shift, piece.B / b, piece.C / c[:, None], piece.D)
        model, values = balance(unit)
        needed = int(np.sum(values > _UNFELT * np.abs(beside / b / c[:, None]).max()))
        if _is_undamped(centre) and needed:
            # However sharp rounding may have made it, its peak may still be nothing.
            peak = values[0] * radius / (EPS * abs(centre))
            slower = whole(OFF_AXIS * np.median(np.abs(whole.poles), keepdims=True))
            usual = np.abs((slower[0] - whole.D) / b / c[:, None]).max()
            needed = needed if peak > _UNFELT * usual else 0
        if needed < piece.order:
            lost += [centre, centre.conjugate()] if centre.imag else [centre]
            model = model.leading(needed)
            if not centre.imag:
                model = with_exact_pole(model, -radius, _JOINING * radius)
            A = model.A + shift[:needed, :needed]
            piece = Realization(A, model.B * b, model.C * c[:, None], piece.D)
        minimal += replace(piece, D=0 * part.D)
    return (minimal if lost else part), np.array(lost, complex)


def _is_undamped(pole: complex) -> bool:
    return abs(pole.real) < _JOINING * pole.imag


def with_exact_pole(model: Realization, pole: float, rounding: float) -> Realization:
    """Return the model with one exact multiple pole, if only rounding parted it."""
    rest, Q = model.A - pole * np.eye(model.order), np.eye(model.order)
    for k in range(model.order - 1):
        Q[:, k:] = Q[:, k:] @ np.linalg.svd(Q[:, k:].T @ rest @ Q[:, k:])[2][::-1].T
    turned = model.project(Q.T, Q)
    exact = np.triu(turned.A, 1) + pole * np.eye(model.order)
    is_rounding = np.abs(turned.A - exact).max(initial=0) <= rounding
    return replace(turned, A=exact) if is_rounding else model


def _multiple_poles(model: Realization, size: float) -> Array:
    """Return labels that join conjugate poles, and those that rounding has parted."""
    upper = model.poles.real + 1j * np.abs(model.poles.imag)
    gaps = np.abs(upper[:, None] - upper)
    tree = minimum_spanning_tree(sp.csr_array(gaps + TINY)).tocoo()
    schur = la.schur(model.A, output="complex")[0]
    # Two poles are not tested halfway, where a third may be.
    joined = [
        gap <= _JOINING * size
        or distance_to_singular(schur, upper[i] + 0.47 * (upper[j] - upper[i]))
        <= _JOINING * size
        for i, j, gap in zip(tree.row, tree.col, tree.data, strict=True)
    ]
    tree.data = np.array(joined, float)
    tree.eliminate_zeros()
    return connected_components(tree, directed=False)[1]


def _pieces(
    model: Realization, poles: Array, labels: Array
) -> Iterator[tuple[Realization, Array]]:
    """Yield a piece of the model for each label, with its poles."""
    if labels.min() == labels.max():
        yield model, poles
        return
    is_low = labels <= (labels.min() + labels.max()) / 2
    halves = split(model, flagged(poles, is_low))
    for half, chosen in zip(halves, (is_low, ~is_low), strict=True):
        yield from _pieces(half, poles[chosen], labels[chosen])


def _neighbourhood(members: Array, poles: Array, size: float) -> tuple[complex, float]:
    """Return the centre of a multiple pole, and half the way to the nearest other."""
    upper = members.real + 1j * np.abs(members.imag)
    centre, count = complex(upper.mean()), len(members) // 2
    spread = np.abs(upper - centre).max()
    # Rounding parts a multiple real pole into conjugates, and only by this much.
    parting = np.sqrt(_JOINING) * size if centre.imag < 1e-7 * size else 0
    if centre.imag <= 4 * spread + parting:
        centre, count = complex(centre.real), len(members)
        spread = np.abs(members - centre).max()
    others = np.sort(np.abs(poles - centre))[count:]
    return centre, max(others[0] / 2 if len(others) else as_scale(size), 4 * spread)
