"""
A thermal model for SPICE
=========================

From the finite elements of a power module to Foster terms and a netlist.
"""

import tempfile
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg as la
import skfem
from skfem.helpers import dot, grad

from control_iha import SparseStateSpace, iha_reduce, write_spice

# A section, 10 mm deep, of 3 mm of copper under 0.6 mm of ceramic and 0.4 mm of copper.
heights = np.interp(np.arange(25), [0, 12, 18, 24], [0, 3e-3, 3.6e-3, 4e-3])
mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 0.04, 41), heights)
basis, depth = skfem.Basis(mesh, skfem.ElementQuad1()), 0.01
cooled = basis.boundary(lambda x: x[1] == 0)


def by_layer(w, ceramic, copper):
    return depth * np.where(abs(w.x[1] - 3.3e-3) < 0.3e-3, ceramic, copper)


conduction = skfem.BilinearForm(
    lambda u, v, w: by_layer(w, 25, 390) * dot(grad(u), grad(v))
)
capacity = skfem.BilinearForm(lambda u, v, w: by_layer(w, 3.0e6, 3.4e6) * u * v)
cooling = skfem.BilinearForm(lambda u, v, _: 1e4 * depth * u * v)
K, E = conduction.assemble(basis) + cooling.assemble(cooled), capacity.assemble(basis)

# Two chips heat the top. The outputs are their mean temperatures, and a thermistor's.
x, y = mesh.p
patches = np.array([(abs(x - c) < 3.5e-3) & (y > 3.9e-3) for c in (0.01, 0.02, 0.035)])
C = patches / patches.sum(axis=1, keepdims=True)
module = SparseStateSpace(
    -K, C[:2].T, C, E=E, inputs=["P1", "P2"], outputs=["T1", "T2", "thermistor"]
)

# These keep the steady state exact, and the temperatures from jumping at t = 0.
exact = {"match_dc": True, "keep_feedthrough": True}
junction = iha_reduce(module[0, 0], 4, **exact)
poles, modes = np.linalg.eig(junction.A)
residues = (junction.C @ modes)[0] * np.linalg.solve(modes, junction.B)[:, 0]
assert np.isrealobj(poles), "Foster terms need real poles; try another order"
tau, R = -1 / poles, -residues / poles
print("Z(t) = sum of R (1 - exp(-t / tau))\n R [K/W]    tau [s]")
for k in np.argsort(tau):
    print(f"{R[k]:8.4f} {tau[k]:10.3e}")

# In the netlist, a volt at an input is a watt, and a volt at an output a kelvin.
reduced = iha_reduce(module, 10, **exact)
with tempfile.TemporaryDirectory() as folder:
    write_spice(reduced, file := Path(folder, "module.cir"), kind="signal")
    print("", *file.read_text().splitlines()[:10], "...", sep="\n")

time = np.geomspace(1e-4, 30, 100)
rates, shapes = la.eigh(K.toarray(), E.toarray())
rises = -np.expm1(-np.outer(rates, time)) / rates[:, None]
true = (C @ shapes) * (C[0] @ shapes) @ rises
foster = R @ -np.expm1(-time / tau[:, None])
A, B, outputs, _ = control.ssdata(reduced)
own = [outputs @ la.solve(A, la.expm(A * t) @ B - B)[:, 0] for t in time]

figure, ax = plt.subplots(layout="constrained")
ax.semilogx(time, true.T, label=module.output_labels)
ax.semilogx(time, own, "k:", label=["Netlist's model, 10 states", None, None])
ax.semilogx(time[::4], foster[::4], "C3o", fillstyle="none", label="4 Foster terms")
ax.set(xlabel="Time [s]", ylabel="Rise [K]", title="A step of 1 W in the first chip")
ax.legend()
plt.show()
