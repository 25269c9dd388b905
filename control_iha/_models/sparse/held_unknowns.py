"""Unknowns that an export has held, and left as empty rows and columns."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from control_iha._models.sparse.pencil import Pencil
from control_iha._models.sparse.structure import Structure


def with_supports(pencil: Pencil) -> Pencil:
    """Give each such unknown the equation q = 0, so that all keep their places.

    A load on a structure's support has no effect. In a first-order model, an input into
    an empty equation is more likely a fault, and the pencil stays singular.
    """
    is_used = np.zeros(pencil.order, bool)
    for matrix in (pencil.A, pencil.E):
        is_used[matrix.indices[matrix.data != 0]] = True
    if is_used.all() or not is_used.any():
        return pencil
    structure = Structure.within(pencil)
    model = structure or pencil
    links = sp.csc_array(sum(abs(matrix) for matrix in model.coefficients))
    is_held = (links + links.T).sum(axis=0) == 0
    if structure is None:
        is_held &= ~pencil.B.any(axis=1)
    # SciPy 1.14's graph routines take only the 32-bit indices that the matrices have.
    held = np.flatnonzero(is_held).astype(pencil.A.indices.dtype)
    rows = held + pencil.order - model.order
    # One of the model's own entries brings in neither a new scale nor more digits.
    springs = np.full(len(held), abs(model.coefficients[0]).max() or 1.0)
    A = pencil.A - sp.csc_array((springs, (rows, held)), pencil.A.shape)
    B = pencil.B.copy()
    B[rows] = 0
    return replace(pencil, A=sp.csc_array(A), B=B)
