"""`loewner_realization` beside vector fitting and pyMOR's Loewner reductor.

Usage: python benchmarks/fitting.py [channels] [whole] [noise] [size]
"""

import sys
import time
import tracemalloc
import warnings
from collections.abc import Iterator

import control
import measure
import numpy as np
import skrf
from generated import separated_modes, with_noise
from measure import rms
from pymor.core.logger import set_log_levels
from pymor.reductors.loewner import LoewnerReductor
from reference import DATA
from skrf.vectorFitting import VectorFitting
from tables import header, row, verdict

from control_iha import loewner_realization

MEASURED = DATA / "measured"
TOUCHSTONE = ("ring slot.s2p", "190ghz_tx_measured.S2P", "Agilent_E5071B.s4p")
ORDERS = (4, 7, 10, 16, 23, 30, 42, 54)


def fit_error(model: control.StateSpace, data: control.FRD) -> float:
    return rms(measure.response(model, 1j * data.omega) - data.frdata)


def as_frd(network: skrf.Network) -> control.FRD:
    return control.frd(network.s.transpose(1, 2, 0), 2 * np.pi * network.f)


def vector_fitting_error(network: skrf.Network, order: int) -> float:
    """Return the better of scikit-rf's fits from complex and from mixed poles."""
    errors = []
    for real in (order % 2, order % 2 + 2):
        fitter = VectorFitting(network)
        fitter.vector_fit(n_poles_real=real, n_poles_cmplx=(order - real) // 2)
        errors.append(
            rms(fitter.get_model_response(0, 0, network.f) - network.s[:, 0, 0])
        )
    return min(errors)


def pymor_fit(data: control.FRD, order: int) -> tuple[float, bool]:
    # Frequencies are normalised, as its pencil is badly scaled at 1e12 rad/s.
    s, values = 1j * data.omega / data.omega.max(), data.frdata[0, 0]
    model = LoewnerReductor(s, values).reduce(r=order)
    fitted = model.transfer_function.freq_resp(s.imag)[:, 0, 0]
    return rms(fitted - values), bool(np.all(model.poles().real < 0))


def channels() -> None:
    header(
        "File",
        "Fits",
        "Stable",
        "No worse than VF",
        "Median ratio to VF",
        "Worst",
        "Seconds",
        "VF seconds",
        "pyMOR stable",
        "pyMOR's median ratio to ours",
    )
    everything = []
    for file in TOUCHSTONE:
        whole, results = skrf.Network(str(MEASURED / file)), []
        for i, j in np.ndindex(whole.nports, whole.nports):
            network = skrf.Network(frequency=whole.frequency, s=whole.s[:, i, j])
            data = as_frd(network)
            for order in ORDERS:
                started = time.perf_counter()
                model = loewner_realization(data, order)
                between = time.perf_counter()
                theirs = vector_fitting_error(network, order)
                times = between - started, (time.perf_counter() - between) / 2
                ours, (plain, is_stable) = (
                    fit_error(model, data),
                    pymor_fit(data, order),
                )
                results.append(
                    (
                        measure.is_stable(model),
                        ours / theirs,
                        *times,
                        is_stable,
                        plain / ours,
                    )
                )
        stable, ratios, own_time, vf_time, pymor_stable, pymor_ratios = np.transpose(
            results
        )
        row(
            file,
            len(ratios),
            int(stable.sum()),
            np.sum(ratios <= 1),
            f"{np.median(ratios):.2f}",
            f"{ratios.max():.3f}",
            f"{own_time.mean():.2f}",
            f"{vf_time.mean():.2f}",
            int(pymor_stable.sum()),
            f"{np.median(pymor_ratios):.1f}",
        )
        everything += results
    stable, ratios = np.transpose(everything)[:2]
    is_met = stable.all() and np.mean(ratios <= 1) >= 0.9 and ratios.max() <= 1.1
    print(f"\nAll stable, 90% no worse, none above 1.1: {verdict(is_met)}")


def whole_files() -> Iterator[tuple[str, control.FRD, str | None]]:
    for file in TOUCHSTONE:
        yield file, as_frd(skrf.Network(str(MEASURED / file))), None
    file = "SDS3034X_HD_Bode_transfer_DM.csv"
    hz, db, degrees = np.loadtxt(MEASURED / file, delimiter=",", skiprows=29).T
    bode = 10 ** (db / 20) * np.exp(1j * np.radians(degrees))
    yield file, control.frd(bode, 2 * np.pi * hz), "relative"
    hz, real, imaginary = np.loadtxt(MEASURED / "exampleData.csv", delimiter=",").T
    yield "exampleData.csv", control.frd(real + 1j * imaginary, 2 * np.pi * hz), None


def whole() -> None:
    header(
        "File",
        "Shape",
        "Order chosen",
        "Stable",
        "RMS error / RMS data",
        "Seconds",
        "Warning",
    )
    for file, data, weights in whole_files():
        started = time.perf_counter()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = loewner_realization(data, weights=weights)
        seconds, error = time.perf_counter() - started, fit_error(model, data)
        row(
            file,
            " x ".join(map(str, data.frdata.shape)),
            model.nstates,
            measure.is_stable(model),
            f"{error / rms(data.frdata):.1e}",
            f"{seconds:.1f}",
            "; ".join(str(w.message).split(",")[0] for w in caught) or "none",
        )


def noise() -> None:
    header("Noise", "Level", "Systems", "True order", "Largest error / noise")
    omega = np.geomspace(0.3, 300, 300)
    for kind in ("uniform", "proportional"):
        for level in (1e-6, 1e-4, 1e-2):
            hits, ratios = 0, []
            for seed in range(44):
                order = 2 + seed % 11
                clean = separated_modes(seed, order)(1j * omega)
                values = with_noise(clean, level, seed, kind == "proportional")
                model = loewner_realization(control.frd(values, omega))
                hits += model.nstates == order
                error = fit_error(model, control.frd(clean, omega))
                ratios.append(error / rms(values - clean))
            row(kind, level, len(ratios), hits, f"{max(ratios):.2f}")


def size() -> None:
    header("Samples", "Order chosen (true: 12)", "Seconds", "Peak MiB allocated")
    for count in (2_500, 5_000, 10_000, 20_000, 80_000):
        omega = np.geomspace(0.3, 300, count)
        values = with_noise(separated_modes(0, 12)(1j * omega), 1e-3, 0)
        data, started = control.frd(values, omega), time.perf_counter()
        model = loewner_realization(data)
        seconds = time.perf_counter() - started
        tracemalloc.start()
        loewner_realization(data)
        row(
            count,
            model.nstates,
            f"{seconds:.1f}",
            tracemalloc.get_traced_memory()[1] >> 20,
        )
        tracemalloc.stop()


if __name__ == "__main__":
    set_log_levels({"pymor": "ERROR"})
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (channels, whole, noise, size)}
    for name in sys.argv[1:] or parts:
        parts[name]()
