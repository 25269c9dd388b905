"""CHOLMOD, through scikit-sparse, as the solver of a symmetric definite model."""

import scipy.sparse.linalg as sla
from sksparse.cholmod import cho_factor


class Cholmod:
    def __init__(self, matrix):
        # A report's checks use complex shifts, at which the matrix is not definite.
        factor = sla.splu if matrix.dtype.kind == "c" else cho_factor
        self.solve = factor(matrix).solve
