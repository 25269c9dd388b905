"""Structures with ports: their error and stability under loads, and the time for many.

Usage: python benchmarks/structures.py [beam] [seeded] [joint] [bracket]
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse.linalg as sla
from testbed import measure
from testbed.metering import meter
from testbed.models import joined, ported
from testbed.tables import header, judge, row, show_targets

from control_iha import SparseStateSpace, iha_reduce, state_maps

BAND, ORDER = (0, 6.5e4), 40
# Poles that a load leaves on the axis are rounded off it by up to this share.
STABLE = 1e-7
SYMMETRIC = {"SymmetricMode": True}


def beam() -> None:
    header("Ports", "Error / truncation's", "/ plain", "Plain: growth", "Ours")
    for ports in (1, 2, 6):
        structure = ported.supported_beam(ports)
        safe = iha_reduce(structure.system, 16, passive="compliance")
        plain = iha_reduce(structure.system, 16)
        own, *others = map(structure.error, (safe, structure.truncated(16), plain))
        growths = [
            ported.worst_growth(each, np.random.default_rng(0), 200)
            for each in (plain, safe)
        ]
        row(ports, *(f"{own / x:.2f}" for x in others), *(f"{x:.0e}" for x in growths))
        judge(f"beam, {ports} port(s): stable", growths[1], growths[1] < STABLE)
        judge("  and no worse than truncation", own / others[0], own <= others[0])


def seeded(count: int = 100) -> None:
    found: dict[str, list] = {kind: [] for kind in ported.KINDS}
    for seed in range(count):
        structure, order, options = ported.seeded(seed)
        system = structure.sparse if seed % 3 == 2 else structure.system
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            safe = iha_reduce(system, order, passive="compliance", **options)
        plain = iha_reduce(structure.system, order, effort="low", **options)
        band = options.get("band", (0, np.inf))
        own, modal = (
            structure.error(x, band) for x in (safe, structure.truncated(order))
        )
        unstable = [
            ported.worst_growth(each, np.random.default_rng(seed)) > STABLE
            for each in (plain, safe)
        ]
        kind = ported.KINDS[seed % len(found)]
        found[kind].append([bool(caught), *unstable, own / modal])
    header(
        "Damping or modes",
        "Structures",
        "Warned",
        "Plain: unstable",
        "Ours",
        "Median error / truncation's",
        "Worst",
    )
    for kind, rows in found.items():
        *counts, ratios = np.array(rows).T
        sums, worst = [int(each.sum()) for each in counts], ratios.max()
        row(kind, len(rows), *sums, f"{np.median(ratios):.2f}", f"{worst:.3f}")
        judge(f"{kind}: unstable", sums[-1], sums[-1] == 0)
        judge("  and no worse than truncation", worst, worst <= 1.001)


def joint(count: int = 5) -> None:
    """The worst of an assembly's first eight frequencies, at orders 16 and 20."""
    rows: dict[str, list] = {}
    warned: Counter[str] = Counter()
    for seed in range(count):
        parts, orders = joined.seeded_bars(seed), (16, 20)
        true = joined.joined_frequencies(*parts)
        theirs = joined.joined_frequencies(
            *map(joined.Part.craig_bampton, parts, orders)
        )
        rows.setdefault("Craig and Bampton", []).append(abs(theirs / true - 1).max())
        held = parts[0]
        weight = np.diag(
            np.diag(held.ports.T @ np.linalg.solve(held.K, held.ports)) ** -0.5
        )
        band = {"band": (0, 1.5 * true[-1])}
        recipe = band | {"input_weight": weight, "output_weight": weight}
        for label, damping, options in (
            ("No other option", (2, 1e-6), {}),
            ("A band", (2, 1e-6), band),
            ("And port weights: the recipe", (2, 1e-6), recipe),
            ("The recipe, with a damping of only 1e-8 K", (0, 1e-8), recipe),
        ):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                first, second = (
                    iha_reduce(
                        part.system(*damping), order, passive="compliance", **options
                    )
                    for part, order in zip(parts, orders, strict=True)
                )
            both = first + second
            poles = np.linalg.eigvals(both.A - both.B @ np.linalg.solve(both.D, both.C))
            found = np.sort(abs(poles[poles.imag > 0]))[:8]
            miss = abs(found / true - 1).max() if len(found) == 8 else np.inf
            rows.setdefault(label, []).append(miss)
            warned[label] += bool(caught)
    header("Reduction", "Median", "Worst", "Warned")
    for label, misses in rows.items():
        row(label, f"{np.median(misses):.3%}", f"{max(misses):.3%}", warned[label])
        if "recipe" in label:
            judge(f"{label}: within 0.3%", max(misses), max(misses) <= 3e-3)


def bracket_system() -> SparseStateSpace:
    M, damping, K, B = ported.bracket_with_ports()
    return SparseStateSpace.from_second_order(M, damping, K, B, B.T)


def modes() -> Callable:
    M, _, K, _ = ported.bracket_with_ports()
    return lambda: sla.eigsh(K, 20, M, sigma=0)[0]


def reduction(options: dict) -> Callable:
    return partial(iha_reduce, bracket_system(), ORDER, band=BAND, **options)


def maps(reduced: object) -> Callable:
    system = bracket_system()
    return lambda: state_maps(system, reduced).to_full.shape


def bracket_errors(results: list) -> list[float]:
    """Return the errors over the peak, from direct solves at and between the modes."""
    M, damping, K, B = ported.bracket_with_ports()
    omega = np.sqrt(sla.eigsh(K, 16, M, sigma=0)[0])
    omega = np.concatenate([[0, BAND[1]], omega, (omega[1:] + omega[:-1]) / 2])

    def response(w: float) -> np.ndarray:
        matrix = K + 1j * w * damping - w**2 * M
        factors = sla.splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.01, options=SYMMETRIC)
        return B.T @ factors.solve(B + 0j)

    true = np.dstack([response(w) for w in omega])
    misses = (measure.response(each, 1j * omega) - true for each in results)
    return [measure.gain(miss).max() / measure.gain(true).max() for miss in misses]


def bracket() -> None:
    peer = meter(modes)
    plain = meter(reduction, {})
    reported = meter(reduction, {"full_output": True})
    safe = meter(reduction, {"passive": "compliance"})
    errors = bracket_errors([plain.result, reported.result[0], safe.result])
    header("Call", "Seconds", "/ `eigsh`'s", "Peak MiB", "Relative error")
    row("`eigsh`, 20 modes", f"{peer.seconds:.1f}", 1, peer.mebibytes, "")
    for label, run, error, most in (
        ("`iha_reduce`", plain, errors[0], 6),
        ("With a report", reported, errors[1], 6),
        ('With `passive="compliance"`', safe, errors[2], 20),
        ("`state_maps`", meter(maps, plain.result), 0, 6),
    ):
        ratio, shown = run.seconds / peer.seconds, f"{error:.1e}" if error else ""
        row(label, f"{run.seconds:.1f}", f"{ratio:.1f}", run.mebibytes, shown)
        is_met = ratio <= most and error <= 2e-6 and run.mebibytes < 2048
        judge(f"{label}: {most} times eigsh's time, 2e-6 and 2 GiB", ratio, is_met)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (beam, seeded, joint, bracket)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    show_targets()
