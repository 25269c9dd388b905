"""CHOLMOD, through scikit-sparse, as the solver of a symmetric definite model."""

import scipy.sparse as sp
import scipy.sparse.linalg as sla
from sksparse.cholmod import cholesky


class Cholmod:
    def __init__(self, matrix):
        # A report's checks use complex shifts, at which the matrix is not definite.
        is_complex = matrix.dtype.kind == "c"
        self.solve = (
            sla.splu(matrix).solve if is_complex else cholesky(sp.csc_matrix(matrix))
        )
