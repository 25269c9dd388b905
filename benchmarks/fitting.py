"""`loewner_realization` beside vector fitting and pyMOR's Loewner reductor.

Usage: python benchmarks/fitting.py [plain] [stages] [channels] [whole] [mirror] [peaks]
       [noise] [size] [modal] [quick] [single] [long] [passive]
"""

import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from itertools import product

import control
import numpy as np
import pyvectorfit
import skrf
from pymor.core.logger import set_log_levels
from pymor.reductors.loewner import LoewnerReductor
from skrf.vectorFitting import VectorFitting
from testbed import contenders, measure
from testbed.measure import fit_error, rms
from testbed.metering import meter
from testbed.models import measured, sweeps
from testbed.models.generated import (
    random_system,
    resonances,
    separated_modes,
    with_noise,
)
from testbed.models.modal_tests import KINDS, modal_test
from testbed.tables import header, judge, row, show_targets

from control_iha import loewner_realization

BY_CHANNEL = ("ring slot.s2p", "190ghz_tx_measured.S2P", "Agilent_E5071B.s4p")
ORDERS = (4, 7, 10, 16, 23, 30, 42, 54)


def timed_fit(
    data: control.FRD, order: int | None = None, **options: object
) -> tuple[control.StateSpace, float, list[str]]:
    """Return the model, the seconds and the warnings."""
    started = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = loewner_realization(data, order, **options)
    return model, time.perf_counter() - started, [str(w.message) for w in caught]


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


def plain(count: int = 500) -> None:
    header("Effort", "Sweeps", "Limit", "Within it", "Median", "Worst")
    for effort, limit in ("normal", 1.1), ("low", 1.25):
        ratios = []
        for data, order, options in map(sweeps.plain_sweep, range(count)):
            model = loewner_realization(data, order, effort=effort, **options)
            ratios.append(
                sweeps.misfit_over_vector_fittings(model, data, order, options)
            )
        within = np.count_nonzero(np.less_equal(ratios, limit))
        row(
            effort,
            count,
            limit,
            within,
            f"{np.median(ratios):.2f}",
            f"{max(ratios):.2f}",
        )
        judge(f"Plain sweeps, {effort}: 99% within it", within, within >= 0.99 * count)


def stages(count: int = 20) -> None:
    header("Effort", "Stages", "States", "Least share of the frequencies within 1%")
    points = 2j * np.pi * np.geomspace(0.2, 1500, 3000)
    for effort in "normal", "low":
        options, found = {"weights": "relative", "integrators": 2, "effort": effort}, []
        for data, response in map(sweeps.motion_stage, range(count)):
            model = loewner_realization(data, **options)
            errors = abs(model(points) / response(points) - 1)
            found.append((model.nstates, np.mean(errors < 0.01)))
        (fewest, least), most = np.min(found, axis=0), max(found)[0]
        row(effort, count, f"{fewest:.0f} to {most}", f"{least:.1%}")
        judge(f"Stages, {effort}: 99% within 1%", least, least >= 0.99)


def passive() -> None:
    header("Long channel", "States", "Largest error", "Peak gain", "Seconds")
    network, times = measured.whisper(), []
    for label, kind in ("Free", None), ("Passive", "scattering"):
        (_, report), seconds, _ = timed_fit(network, passive=kind, full_output=True)
        error, gain = report.max_error, f"{report.peak_gain:.3f}"
        row(label, report.order, f"{error:.1e}", gain, f"{seconds:.0f}")
        times.append(seconds)
    judge("Long channel, passive: within 0.005", error, error < 0.005)
    judge("And in twice the free time", times[1] / times[0], times[1] <= 2 * times[0])


def channels() -> None:
    header(
        "File",
        "Fits",
        "Stable",
        "No worse than VF",
        "Median ratio to VF",
        "Worst",
        "pyMOR stable",
        "pyMOR's median ratio to ours",
    )
    everything = []
    for file in BY_CHANNEL:
        whole, results = measured.network(file), []
        for i, j in np.ndindex(whole.nports, whole.nports):
            network = skrf.Network(frequency=whole.frequency, s=whole.s[:, i, j])
            data = control.frd(whole.s[:, i, j], 2 * np.pi * whole.f)
            for order in ORDERS:
                model = loewner_realization(data, order)
                theirs = vector_fitting_error(network, order)
                ours, (loewner, is_stable) = (
                    fit_error(model, data),
                    pymor_fit(data, order),
                )
                results.append(
                    (
                        measure.is_stable(model),
                        ours / theirs,
                        is_stable,
                        loewner / ours,
                    )
                )
        stable, ratios, pymor_stable, pymor_ratios = np.transpose(results)
        row(
            file,
            len(ratios),
            int(stable.sum()),
            np.sum(ratios <= 1),
            f"{np.median(ratios):.2f}",
            f"{ratios.max():.3f}",
            int(pymor_stable.sum()),
            f"{np.median(pymor_ratios):.1f}",
        )
        everything += results
    stable, ratios = np.transpose(everything)[:2]
    share = np.mean(ratios <= 1)
    judge("All stable, and 90% no worse than VF", share, stable.all() and share >= 0.9)


def auto_fit(file: str) -> tuple[int, float, float]:
    """Return the states, the RMS error and the seconds of scikit-rf's own search."""
    network, started = measured.network(file), time.perf_counter()
    fitter = VectorFitting(network)
    fitter.auto_fit()
    seconds, ports = time.perf_counter() - started, network.nports
    errors = [
        fitter.get_model_response(i, j, network.f) - network.s[:, i, j]
        for i, j in np.ndindex(ports, ports)
    ]
    return ports * fitter.get_model_order(fitter.poles), rms(np.array(errors)), seconds


def whole() -> None:
    header(
        "File",
        "Shape",
        "States",
        "RMS error",
        "Peak / data's, in the band",
        "Anywhere",
        "Seconds",
        "`auto_fit`: states",
        "RMS error",
        "Seconds",
    )
    totals = np.zeros(2)
    for file, data, weights in measured.everything():
        model, seconds, said = timed_fit(data, weights=weights)
        error, theirs = fit_error(model, data), ["", "", ""]
        if file in measured.FOUR_PORTS + measured.TWO_PORTS:
            states, their_error, their_seconds = auto_fit(file)
            theirs = [str(states), f"{their_error:.2e}", f"{their_seconds:.2f}"]
        if file in measured.FOUR_PORTS:
            totals += seconds, their_seconds
            ratio = error / their_error
            judge(f"{file}: RMS error at most auto_fit's", ratio, ratio <= 1)
        row(
            file + " (warns)" * bool(said),
            " x ".join(map(str, data.frdata.shape)),
            model.nstates,
            f"{error:.2e}",
            f"{measure.swelling(model, data):.2f}",
            f"{measure.peak(model) / measure.gain(data.frdata).max():.2f}",
            f"{seconds:.1f}",
            *theirs,
        )
    ratio = totals[0] / totals[1]
    judge("Four-port files: at most 2 x auto_fit's time", ratio, ratio <= 2)


def quick() -> None:
    header(
        "Files",
        "States / `auto_fit`'s",
        "Worst error / `auto_fit`'s",
        "Time / `auto_fit`'s",
    )
    for label, files in (
        ("Four-ports", measured.FOUR_PORTS),
        ("Two-ports", measured.TWO_PORTS),
    ):
        own, theirs = [], [auto_fit(file) for file in files]
        for file in files:
            model, seconds, _ = timed_fit(measured.network(file), effort="low")
            own.append(
                (model.nstates, fit_error(model, measured.touchstone(file)), seconds)
            )
        states, _, seconds = np.sum(own, axis=0) / np.sum(theirs, axis=0)
        error = np.divide(own, theirs)[:, 1].max()
        row(label, *(f"{x:.2f}" for x in (states, error, seconds)))
        judge(
            f"{label}, low: no more error or time",
            max(error, seconds),
            max(error, seconds) <= 1,
        )


def single() -> None:
    header("File", "Fits", "Median error / pyvectorfit's", "Time / pyvectorfit's")
    for file in BY_CHANNEL:
        whole, ratios, totals = measured.network(file), [], np.zeros(2)
        for values, order in product(whole.s.reshape(len(whole.f), -1).T, ORDERS):
            data = control.frd(values, 2 * np.pi * whole.f)
            model, seconds, _ = timed_fit(data, order, effort="low")
            started = time.perf_counter()
            theirs = pyvectorfit.fit(whole.f, values, poles=order, weights=None).model
            totals += seconds, time.perf_counter() - started
            ratios.append(
                fit_error(model, data) / rms(theirs.response(whole.f) - values)
            )
        error, cost = np.median(ratios), totals[0] / totals[1]
        row(file, len(ratios), f"{error:.2f}", f"{cost:.1f}")
        judge(f"{file}: 1.1 x pyvectorfit's error", error, error <= 1.1)
        judge(f"{file}: 3 x pyvectorfit's time", cost, cost <= 3)


def backplane(options: dict) -> Callable[[], tuple[int, float]]:
    network = measured.network(measured.BACKPLANE)

    def fit() -> tuple[int, float]:
        report = loewner_realization(network, full_output=True, **options)[1]
        return report.order, report.rms_error

    return fit


def long() -> None:
    header("Backplane", "States", "RMS error", "Time / `auto_fit`'s", "Peak MiB")
    states, their_error, their_seconds = auto_fit(measured.BACKPLANE)
    row(f"`auto_fit`, in {their_seconds:.0f} s", states, f"{their_error:.1e}", 1, "")
    for label, options, most in (
        ("Default", {}, 2),
        ('`effort="low"`', {"effort": "low"}, 0.5),
        ('`passive="scattering"`', {"passive": "scattering"}, 20),
        ("`order=240`", {"order": 240}, None),
    ):
        (states, error), seconds, mebibytes, _ = meter(backplane, options)
        cost = seconds / their_seconds
        row(label, states, f"{error:.1e}", f"{cost:.2f}", mebibytes)
        if most:
            is_met = cost <= most and error <= their_error and mebibytes < 2048
            judge(f"Backplane, {label}: {most} x auto_fit's time", cost, is_met)


def mirror() -> None:
    header("Steering mirror, order 28", "Seconds", "Test error")
    own = meter(contenders.fit, measured.steering_mirror, 28)
    error = measured.mirror_test_error(own.result)
    row("loewner_realization", f"{own.seconds:.1f}", f"{error:.2%}")
    judge("Mirror: test error at most 5.8%", error, error <= 0.058)


def peaks() -> None:
    """Fit each file whole, and each of its channels, at low and excessive orders."""
    header(
        "File", "Fits", "Largest peak in the band / data's", "Warned", "Silent over 2"
    )
    silent = 0
    for file, whole, weights in measured.everything():
        cases = [
            (whole, order) for order in (6, 20, 50, 90) if order < whole.frdata.size / 2
        ]
        for index, channel in enumerate(np.ndindex(whole.frdata.shape[:2])):
            data = control.frd(whole.frdata[channel], whole.omega, dt=whole.dt)
            cases += [(data, None), (data, (12, 31, 50)[index % 3])]
        found = []
        for data, order in cases:
            model, _, said = timed_fit(data, order, weights=weights)
            found.append((measure.swelling(model, data), bool(said)))
        silent += (unsaid := sum(peak >= 2 and not said for peak, said in found))
        row(file, len(found), f"{max(found)[0]:.2f}", sum(s for _, s in found), unsaid)
    judge(
        "No peak in the band of twice the data's without a warning", silent, not silent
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


def modal() -> None:
    header(
        "Modal test", "Fits", "The modes and no other pole", "Warned", "Median seconds"
    )
    total = 0
    for index, kind in enumerate(KINDS):
        tests = [modal_test(seed) for seed in range(index, 100, len(KINDS))]
        models, seconds, said = zip(
            *(timed_fit(test.data) for test in tests), strict=True
        )
        met = sum(
            test.is_met_by(model) for test, model in zip(tests, models, strict=True)
        )
        row(kind, len(tests), met, sum(map(bool, said)), f"{np.median(seconds):.1f}")
        total += met
    judge("Modal tests: the modes and no others in 95 of 100", total, total >= 95)


def size() -> None:
    header(
        "Samples",
        "Ports",
        "True order",
        "Order chosen",
        "Error / noise",
        "Seconds",
        "Peak MiB allocated",
    )
    for count, ports, order in (
        (2_000, 1, 12),
        (20_000, 1, 12),
        (200_000, 1, 12),
        (2_000, 1, 100),
        (500, 2, 12),
        (500, 20, 12),
    ):
        omega = np.geomspace(0.3, 300, count)
        system = separated_modes(0, order)
        if ports > 1:
            system, omega = random_system(0, order, ports, ports), omega / 10
        elif order > 12:
            system = resonances(order)
        clean = measure.response(system, 1j * omega)
        data = control.frd(with_noise(clean, 1e-3, 0), omega)
        model, seconds, _ = timed_fit(data)
        tracemalloc.start()
        loewner_realization(data)
        mebibytes = tracemalloc.get_traced_memory()[1] >> 20
        tracemalloc.stop()
        error = fit_error(model, control.frd(clean, omega))
        row(
            count,
            f"{ports} x {ports}",
            order,
            model.nstates,
            f"{error / rms(data.frdata - clean):.2f}",
            f"{seconds:.1f}",
            mebibytes,
        )


if __name__ == "__main__":
    set_log_levels({"pymor": "ERROR"})
    warnings.simplefilter("ignore")
    every = plain, stages, channels, whole, mirror, peaks, noise, size, modal
    every += quick, single, long, passive
    parts = {part.__name__: part for part in every}
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
