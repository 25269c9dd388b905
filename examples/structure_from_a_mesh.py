"""
A structure from a mesh
=======================

From a scikit-fem mesh of a steel plate to a model with ten states.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity

from control_iha import SparseStateSpace, iha_reduce

x, y, z = np.linspace(0, 0.3, 25), np.linspace(0, 0.08, 7), np.linspace(0, 0.01, 3)
mesh = skfem.MeshHex.init_tensor(x, y, z)
basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHex1()), intorder=2)
K = linear_elasticity(*lame_parameters(210e9, 0.3)).assemble(basis)
M = skfem.BilinearForm(lambda u, v, _: 7850 * dot(u, v)).assemble(basis)

# Clamp one end. Push a corner of the other, and watch how far it moves.
free = basis.complement_dofs(basis.get_dofs(lambda place: place[0] == 0))
M, K = M[free][:, free], K[free][:, free]
corner = 1.0 * (free == basis.nodal_dofs[2, mesh.p.sum(axis=0).argmax()])
plate = SparseStateSpace.from_second_order(M, 5 * M + 1e-6 * K, K, corner, corner)

reduced, report = iha_reduce(plate, 10, full_output=True)
print(plate, report, sep="\n")
report.plot()
plt.show()
