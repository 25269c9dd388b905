"""
The paper's figures
===================

Three kinds of figure from the paper, for a state-space-symmetric RC ladder.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha import iha_reduce, irka, loewner_realization

n, order = 60, 4
A = np.eye(n, k=1) - 2.3 * np.eye(n) + np.eye(n, k=-1)
ladder = control.ss(A, np.eye(n, 1), np.eye(1, n), 0)
h2_optimal, h2_report = irka(ladder, order, full_output=True)
_, report = iha_reduce(ladder, order, method="feedthrough", full_output=True)
_, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")

# Theorem 2.2: the models that share IRKA's interpolation conditions.
shifts = h2_report.interpolation_points.real
V = np.hstack([np.linalg.solve(s * np.eye(n) - A, ladder.B) for s in shifts])
Er, Ar, br = V.T @ V, V.T @ A @ V, V.T @ ladder.B


def interpolant(d: float) -> control.StateSpace:
    return control.ss(
        np.linalg.solve(Er, Ar + d), np.linalg.solve(Er, br - d), br.T - d, d
    )


d_r = report.feedthrough * np.linspace(-1, 3, 81)
truncated = control.balred(ladder, order)
left.plot(d_r, [control.linfnorm(ladder - interpolant(d))[0] for d in d_r], label="IHA")
left.plot(d_r, [control.linfnorm(ladder - truncated - d)[0] for d in d_r], label="MBT")
left.plot(report.feedthrough, report.error, "ko", label="iha_reduce")
left.set(xlabel="$d_r$", ylabel=r"$H_\infty$ error", title="Error against $d_r$")
left.ticklabel_format(scilimits=(-2, 3))
left.legend()

# Section 2.2: the error of IRKA has a surrogate of low order.
points = np.geomspace(0.03, 100, 40) * np.exp(1j)
errors = ladder(points) - h2_optimal(points)
_, fit = loewner_realization(
    errors, 2 * order + 1, points=points, stable=False, refine=False, full_output=True
)
middle.semilogy(range(1, 21), fit.singular_values[:20] / fit.singular_values[0], "o")
middle.axvline(2 * order + 1.5, color="black", linestyle=":", label="$k = 2r + 1$")
middle.set(
    xlabel="Index", xticks=range(0, 21, 5), title="Loewner singular values of the error"
)
middle.legend()

report.plot(kind="nyquist", ax=right)
right.set_title("The error curve is nearly circular")
plt.show()
