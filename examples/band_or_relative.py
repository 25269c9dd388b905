"""One model, one order, three kinds of accuracy."""

import control
import matplotlib.pyplot as plt
import numpy as np

from control_iha import iha_reduce

# Eight modes behind a lag, so that the gain falls over five decades.
frequencies = np.array([1, 2.3, 4, 7, 11, 17, 26, 40])
modes = [control.ss(control.tf(1, [1, 0.04 * w, w**2])) for w in frequencies]
plant = control.parallel(*modes) * control.ss(control.tf(1, [1, 1]))

choices = {
    "Default: for the worst error, as in robust control": {},
    "band=(9, 30): for what happens in one range": {"band": (9, 30)},
    "relative=1e-5: for a Bode plot that looks right": {"relative": 1e-5},
}
omega, errors = np.geomspace(0.3, 200, 2000), []
full = plant(1j * omega)
_, axes = plt.subplots(
    2, 3, figsize=(14, 6), sharex=True, sharey="row", layout="constrained"
)
for (title, options), (gain, phase) in zip(choices.items(), axes.T, strict=True):
    reduced = iha_reduce(plant, 10, **options)(1j * omega)
    errors.append(abs(full - reduced))
    for response, style, label in ((full, "-", "full"), (reduced, "--", "order 10")):
        gain.loglog(omega, abs(response), style, label=label)
        phase.semilogx(omega, np.angle(1j * response, deg=True) - 90, style)
    if "band" in options:
        gain.axvspan(*options["band"], color="0.9")
    gain.set_title(title, fontsize=10)
    phase.set_xlabel("Frequency [rad/s]")
axes[0, 0].set_ylabel("Gain")
axes[1, 0].set_ylabel("Phase [deg]")
axes[0, 0].legend()
plt.show()
