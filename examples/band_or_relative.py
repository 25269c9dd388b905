"""
A band, or a relative error
===========================

One model, one order, three kinds of accuracy.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha import iha_reduce

# Two lags, six mild ripples and two sharp resonances, over five decades of gain.
ripples = [([1, 0.3 * w, w**2], [1, 0.24 * w, w**2]) for w in (0.5, 1, 2, 4, 11, 24)]
resonances = [([1, 0.04 * w, 0.7 * w**2], [1, 0.04 * w, w**2]) for w in (17, 60)]
stages = [([1], [1, 2, 1]), *ripples, *resonances]
plant = control.series(*(control.ss(control.tf(*stage)) for stage in stages))

choices = {
    "Default: for the worst error, as in robust control": {},
    "band=(9, 30): for what happens in one range": {"band": (9, 30)},
    "relative=1e-6: for a Bode plot that looks right": {"relative": 1e-6},
}
omega, errors = np.geomspace(0.3, 200, 2000), []
full = plant(1j * omega)
_, axes = plt.subplots(
    2, 3, figsize=(14, 6), sharex=True, sharey="row", layout="constrained"
)
for (title, options), (gain, phase) in zip(choices.items(), axes.T, strict=True):
    reduced = iha_reduce(plant, 8, **options)(1j * omega)
    errors.append(abs(full - reduced))
    for response, style, label in ((full, "-", "full"), (reduced, "--", "order 8")):
        gain.loglog(omega, abs(response), style, label=label)
        phase.semilogx(omega, np.degrees(np.unwrap(np.angle(response))), style)
    if "band" in options:
        gain.axvspan(*options["band"], color="0.9")
    gain.set_title(title, fontsize=10)
    phase.set_xlabel("Frequency [rad/s]")
axes[0, 0].set_ylabel("Gain")
axes[1, 0].set_ylabel("Phase [deg]")
axes[0, 0].legend()
plt.show()
