"""Three-dimensional models: a conducting cube, and a steel bracket from scikit-fem."""

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity

from control_iha import SparseStateSpace


def heat_cube(side: int) -> SparseStateSpace:
    """Return diffusion in the unit cube, from a heated block to another's mean."""
    step, x = 1 / (side + 1), np.arange(1, side + 1) / (side + 1)
    line = (
        sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(side, side)) / step**2
    )
    heater, sensor = (
        np.einsum("i,j,k", *(1.0 * (abs(x - at) < 0.1) for at in centre)).ravel()
        for centre in ((0.3, 0.3, 0.3), (0.6, 0.5, 0.4))
    )
    A = sp.kronsum(sp.kronsum(line, line), line)
    return SparseStateSpace(A, heater, sensor / sensor.sum(), name="cube")


def bracket_matrices(cells: tuple[int, int, int], *, is_free: bool = False) -> tuple:
    """Return M and K of a plate clamped at one end, and a function for its ports.

    That function takes a place, as shares of the three sides, and returns the vector
    that picks the vertical motion there.
    """
    sides = np.array([0.4, 0.1, 0.02])
    mesh = skfem.MeshHex.init_tensor(
        *map(np.linspace, (0, 0, 0), sides, np.add(cells, 1))
    )
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHex1()), intorder=2)
    forms = (
        skfem.BilinearForm(lambda u, v, _: 7850 * dot(u, v)),
        linear_elasticity(*lame_parameters(210e9, 0.3)),
    )
    kept = np.sort(basis.nodal_dofs[:, (mesh.p[0] > 0) | is_free].ravel())
    M, K = (sp.csc_array(form.assemble(basis)[kept][:, kept]) for form in forms)

    def vertical(*shares: float) -> np.ndarray:
        node = np.linalg.norm(mesh.p.T - sides * shares, axis=1).argmin()
        return 1.0 * (kept == basis.nodal_dofs[2, node])

    return M, K, vertical


def bracket(cells: tuple[int, int, int], dashpots: int = 0) -> SparseStateSpace:
    """Return the plate pushed at a free corner, with up to three dashpots to ground."""
    M, K, vertical = bracket_matrices(cells)
    places = [(1, 1, 0), (0.6, 0, 0), (0.3, 0.5, 1)][:dashpots]
    damping = (
        10 * M
        + 1e-6 * K
        + sp.diags_array(sum((300 * vertical(*at) for at in places), 0 * M.diagonal()))
    )
    B, C, one = vertical(1, 0, 1), vertical(0.75, 1, 1), sp.eye_array(M.shape[0])
    # In first-order form, which release 0.1.0 takes as well.
    A, E = sp.block_array([[None, one], [-K, -damping]]), sp.block_diag([one, M])
    return SparseStateSpace(A, np.append(0 * B, B), np.append(C, 0 * C), E=E)
