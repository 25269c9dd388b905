"""
Five methods compared
=====================

Error against order for five methods, on a mass-spring chain.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha import compare_reductions

# Thirty masses; a force acts on the first, whose position is measured.
n = 30
K = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
A = np.block([[np.zeros((n, n)), np.eye(n)], [-K, -0.05 * np.eye(n) - 0.3 * K]])
chain = control.ss(A, np.eye(2 * n, 1, -n), np.eye(1, 2 * n), 0)

table = compare_reductions(chain, range(2, 13))
print(table)
table.plot()
plt.show()
