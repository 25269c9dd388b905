"""The public files of measured and simulated frequency responses."""

from collections.abc import Iterator

import control
import numpy as np

from testbed import measure
from testbed.models.reference import DATA

FOLDER = DATA / "measured"
FOUR_PORTS = "Agilent_E5071B.s4p", "RS_ZNB8.s4p", "ZX10Q.s4p", "cst_example_4ports.s4p"
BACKPLANE = "peters_01_0605_B1_thru.s4p"
TWO_PORTS = (
    "190ghz_tx_measured.S2P",
    "line_880um.s2p",
    "mim_170fF.s2p",
    "ring slot.s2p",
    "sample_inductor.s2p",
)


def network(file: str):
    import skrf

    return skrf.Network(str(FOLDER / file))


def touchstone(file: str) -> control.FRD:
    whole = network(file)
    return control.frd(whole.s.transpose(1, 2, 0), 2 * np.pi * whole.f)


def whisper():
    """Return a passive channel with a very long delay, as a differential two-port."""
    import skrf

    stored = np.load(FOLDER / "whisper_differential.npz")
    return skrf.Network(f=stored["hz"], s=stored["s"], z0=100, f_unit="Hz")


def steering_mirror() -> control.FRD:
    stored = np.load(FOLDER / "steering_mirror.npz")
    return control.frd(stored["frdata"], stored["omega"], dt=float(stored["dt"]))


def mirror_test_error(model: control.StateSpace) -> float:
    """Return the periodic response's RMS error over the output's deviation."""
    stored = np.load(FOLDER / "steering_mirror.npz")
    inputs, outputs = stored["u_test"], stored["y_test"]
    z = np.exp(2j * np.pi * np.fft.rfftfreq(len(inputs)))
    spectra = np.einsum(
        "ijk,kjrp->kirp", measure.response(model, z), np.fft.rfft(inputs, axis=0)
    )
    errors = np.fft.irfft(spectra, axis=0) - outputs
    others = 0, 2, 3
    return float(np.mean(np.sqrt((errors**2).mean(others)) / outputs.std(others)))


def everything() -> Iterator[tuple[str, control.FRD, str | None]]:
    """Yield each file's name, its data, and the weights that suit them."""
    for file in FOUR_PORTS + TWO_PORTS:
        yield file, touchstone(file), None
    file = "SDS3034X_HD_Bode_transfer_DM.csv"
    hz, db, degrees = np.loadtxt(FOLDER / file, delimiter=",", skiprows=29).T
    bode = 10 ** (db / 20) * np.exp(1j * np.radians(degrees))
    yield file, control.frd(bode, 2 * np.pi * hz), "relative"
    hz, real, imaginary = np.loadtxt(FOLDER / "exampleData.csv", delimiter=",").T
    yield "exampleData.csv", control.frd(real + 1j * imaginary, 2 * np.pi * hz), None
    yield "steering_mirror.npz", steering_mirror(), None


def lossy_line(periods: float, noise: float = 1e-3, count: int = 1000):
    """A made-up, matched line up to 10 GHz, whose delay is so many periods there."""
    import skrf

    hertz = np.linspace(0, 1e10, count + 1)[1:]
    s = 2j * np.pi * hertz
    through = np.exp(-s * periods / 1e10 - np.sqrt(2e-11 * s))
    errors = np.random.default_rng(0).standard_normal((count, 2, 2, 2)) @ [1, 1j]
    S = through[:, None, None] * [[0, 1], [1, 0]] + noise * errors
    return skrf.Network(f=hertz, s=S, f_unit="Hz")
