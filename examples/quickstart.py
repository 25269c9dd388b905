"""
A first reduction
=================

Swap `control.balred` for `iha_reduce`, and compare the worst-case errors.
"""

import control
import numpy as np

from control_iha import iha_reduce

# A heated rod of 100 cells, measured a fifth of the way along.
n = 100
A = n**2 * (np.eye(n, k=-1) - 2 * np.eye(n) + np.eye(n, k=1))
rod = control.ss(A, n**2 * np.eye(n, 1), np.eye(1, n, n // 5), 0, name="rod")

truncated = control.balred(rod, 4)
reduced, report = iha_reduce(rod, 4, full_output=True)

print(report)
print(f"control.balred: error {control.linfnorm(rod - truncated)[0]:.3g}")
print(f"iha_reduce:     error {control.linfnorm(rod - reduced)[0]:.3g}")

# In a script, matplotlib.pyplot.show() brings this up.
report.plot()
