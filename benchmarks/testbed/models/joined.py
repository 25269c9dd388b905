"""Two plane-stress bars with a rigid joint, and Craig and Bampton's reduction."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import skfem
from numpy.typing import NDArray
from skfem.helpers import dot
from skfem.models.elasticity import linear_elasticity

from control_iha import SparseStateSpace


class Part(NamedTuple):
    """The columns of `ports` give the joint's two translations and its rotation."""

    M: NDArray
    K: NDArray
    ports: NDArray

    def system(self, alpha: float, beta: float) -> SparseStateSpace:
        M, K, B = self
        return SparseStateSpace.from_second_order(M, alpha * M + beta * K, K, B, B.T)

    def craig_bampton(self, order: int) -> "Part":
        """Return the joint's static shapes and the slowest modes with it held."""
        M, K, B = self
        inner, lifted = la.null_space(B.T), np.linalg.pinv(B.T)
        stiffness, mass = inner.T @ K @ inner, inner.T @ M @ inner
        static = lifted - inner @ np.linalg.solve(stiffness, inner.T @ K @ lifted)
        modes = la.eigh(stiffness, mass)[1][:, : order // 2 - B.shape[1]]
        V = np.hstack([static, inner @ modes])
        return Part(V.T @ M @ V, V.T @ K @ V, V.T @ B)


def bar(length: float, height: float, *, is_clamped: bool) -> Part:
    """Return a steel bar. Its joint is at the right if clamped, else at the left."""
    mesh = skfem.MeshQuad.init_tensor(
        np.linspace(0, length, 31), np.linspace(-height / 2, height / 2, 5)
    )
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
    forms = (
        skfem.BilinearForm(lambda u, v, _: 7850 * dot(u, v)),
        linear_elasticity(210e9 * 0.3 / (1 - 0.3**2), 210e9 / 2.6),
    )
    (x, y), (along, across) = mesh.p, basis.nodal_dofs
    face, ports = x == length * is_clamped, np.zeros((basis.N, 3))
    ports[along[face], 0] = ports[across[face], 1] = 1 / face.sum()
    ports[along[face], 2] = -y[face] / (y[face] @ y[face])
    kept = np.sort(basis.nodal_dofs[:, (x > 0) | (not is_clamped)].ravel())
    M, K = (0.01 * form.assemble(basis).toarray()[np.ix_(kept, kept)] for form in forms)
    return Part(M, K, ports[kept])


def seeded_bars(seed: int) -> tuple[Part, Part]:
    rng = np.random.default_rng(seed)
    lengths, height = rng.uniform(0.4, 0.8, 2), rng.uniform(0.03, 0.06)
    return bar(lengths[0], height, is_clamped=True), bar(
        lengths[1], height, is_clamped=False
    )


def joined_frequencies(first: Part, second: Part, count: int = 8) -> NDArray:
    """Return the assembly's lowest natural frequencies, in rad/s."""
    allowed = la.null_space(np.vstack([first.ports, -second.ports]).T)
    K, M = (
        allowed.T @ la.block_diag(*pair) @ allowed
        for pair in ((first.K, second.K), (first.M, second.M))
    )
    return np.sqrt(la.eigh(K, M, eigvals_only=True)[:count])
