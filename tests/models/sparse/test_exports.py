"""Structures as finite-element programs export them, against their own solves."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from helpers import REDUCERS, briefly
from testbed import trials
from testbed.models import exports
from testbed.models.exports import Matrices, beam_matrices

from control_iha import ReductionWarning, SparseStateSpace, load_system
from control_iha._models.sparse import projection, structure_galerkin

structure = SparseStateSpace.from_second_order
# The tip's compliance is 1 / (3 EI).
COMPLIANCE = 1 / 150


def free_beam(elements=20, length=1.0):
    M, K = beam_matrices(np.full(elements, length / elements))
    tip = np.eye(1, 2 * elements + 2, 2 * elements).ravel()
    return Matrices(M, 0.5 * M + 1e-5 * K, K, tip, tip)


def cantilever(elements=20):
    return free_beam(elements).only(np.arange(2, 2 * elements + 2))


def with_penalty(size):
    free = free_beam()
    springs = sp.diags_array(size * (np.arange(42) < 2))
    return replace(free, K=sp.csc_array(free.K + springs))


def solved_error(matrices, reduced, omega):
    omega = np.append(omega, reduced.poles().imag[reduced.poles().imag > omega.min()])
    return abs(matrices.response(omega) - reduced(1j * omega)).max()


def messages(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(each.message) for each in caught]


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(s, marks=pytest.mark.slow) for s in (2, 3))]
)
@pytest.mark.parametrize("form", exports.FORMS)
def test_exports_have_the_error_of_their_clean_forms(form, seed):
    trial = trials.structure_trial(form, seed)
    assert trial.is_stable and not trial.is_silently_wrong and trial.excess > 0
    assert not trial.differs_from_clean and not (trial.warns and seed == 1)


@pytest.mark.slow
@pytest.mark.parametrize("form", exports.BEYOND_THE_DIGITS)
def test_beyond_the_digits_nothing_is_silently_wrong(form):
    trial = trials.structure_trial(form, 0)
    assert trial.warns or 0 < trial.excess <= 1


@pytest.mark.parametrize("size", [1e12, 1e20, 1e36])
@pytest.mark.parametrize("is_dense", [False, True])
def test_a_penalty_of_any_size_is_a_support(size, is_dense):
    sys = with_penalty(size).system
    reduced, report = briefly(
        sys.to_statespace() if is_dense else sys, 8, full_output=True
    )
    expected = briefly(cantilever().system, 8, full_output=True)[1].error
    assert report.error == pytest.approx(expected, rel=0.02)
    assert abs(reduced(0) - COMPLIANCE) < 1.01 * report.error


@pytest.mark.parametrize("size", [1e14, 1e36])
def test_a_support_is_shaken_through_its_penalty(size):
    held = with_penalty(size)
    shaken = replace(held, damping=0.5 * held.M + 1e-5 * held.K, b=size * np.eye(42)[0])
    reduced, report = briefly(shaken.system, 6, full_output=True)
    error = solved_error(shaken, reduced, np.geomspace(1, 1e4, 50))
    assert error < 1.02 * report.error < 3 * report.lower_bound


@pytest.mark.parametrize("inertia", [0, 1e-14, 1e-8])
def test_a_moment_on_a_tiny_rotary_inertia(inertia):
    M, moment = sp.diags_array(np.tile([1, inertia], 20) / 20), np.eye(40)[-1]
    K = cantilever().K
    lumped = Matrices(M.tocsc(), sp.csc_array(0.5 * M + 1e-5 * K), K, moment, moment)
    reduced, report = briefly(lumped.system, 8, full_output=True)
    error = solved_error(lumped, reduced, np.geomspace(1, 1e6, 80))
    assert error < 1.02 * report.error < 2.2 * report.lower_bound


def test_the_reaction_of_a_micro_beam_at_its_multiplier():
    M, K = beam_matrices(np.full(15, 2e-5), 2e-12, 1e-7)
    first, ports = 1.7e5, np.eye(34)[[30, 32]]
    free = Matrices(M, 0.02 * first * M + 2e-4 / first * K, K, *ports[:, :32])
    K = sp.block_array(
        [[K, sp.eye_array(32, 2)], [sp.eye_array(2, 32), None]], format="csc"
    )
    held = replace(free.padded(2), K=K, c=ports[1])
    reduced, report = briefly(held.system, 6, full_output=True)
    assert abs(reduced(0) - 1) < 1.01 * report.error
    assert solved_error(held, reduced, np.geomspace(1e4, 1e8, 50)) < 1.02 * report.error


def test_redundant_multipliers_are_named():
    free, G = free_beam(), sp.csc_array(np.eye(42)[[0, 1, 1]])
    K = sp.block_array([[free.K, G.T], [G, None]], format="csc")
    with pytest.raises(ValueError, match="redundant equation"):
        briefly(replace(free.padded(3), K=K).system, 4)


def test_a_very_fine_mesh_keeps_its_first_mode_and_says_what_the_digits_hold():
    with pytest.warns(
        ReductionWarning, match="matrices themselves cannot hold"
    ) as told:
        reduced = briefly(cantilever(1600).system, [6, 8])[1]
    assert len(told) == 1 and reduced.poles().real.max() < 0
    assert reduced(0).real == pytest.approx(COMPLIANCE, rel=0.03)


def test_a_very_fine_free_mesh_has_exact_rigid_body_modes():
    free = free_beam(1000)
    with pytest.warns(ReductionWarning, match="matrices themselves cannot hold"):
        reduced = briefly(replace(free, damping=1e-5 * free.K).system, 8)
    assert np.count_nonzero(reduced.poles() == 0) == 2
    # A push at the end of a free beam meets a quarter of its mass.
    assert reduced(1j).real == pytest.approx(-4, rel=1e-3)


def printed(matrix, digits):
    return sp.csc_array(np.vectorize(lambda x: float(f"{x:.{digits - 1}e}"))(matrix))


@pytest.mark.parametrize(
    "rounded",
    [
        lambda K: printed(K, 7),
        lambda K: printed(K, 9),
        lambda K: printed(K, 14),
        np.float32,
    ],
    ids=["7 digits", "9 digits", "14 digits", "single precision"],
)
@pytest.mark.parametrize("seed", range(4))
def test_a_free_chain_gets_its_rigid_body_mode_from_rounded_entries(rounded, seed):
    links, end = np.diff(np.eye(40), axis=0), np.eye(40)[0]
    K = rounded(links.T * np.random.default_rng(seed).uniform(1, 2, 39) @ links)
    K = sp.csc_array(K).astype(float)
    poles = briefly(structure(np.eye(40), 0.05 * K, K, end, end), 6).poles()
    assert np.count_nonzero(poles == 0) == 2 and poles[poles != 0].real.max() < 0


def test_digits_that_cannot_tell_a_support_from_none_are_named():
    M, K = beam_matrices(np.full(150, np.pi / 150))
    K, tip = printed(K[2:, 2:].toarray(), 7), np.eye(300)[-2]
    sys = structure(M[2:, 2:], 0.05 * M[2:, 2:] + 1e-4 * K, K, tip, tip)
    (message,) = messages(lambda: briefly(sys, [4, 6]))
    assert "7 digits" in message and "rigid-body" in message


def test_a_soft_spring_in_exact_entries_is_no_rigid_body_mode():
    links, end = np.diff(np.eye(40), axis=0), np.eye(40)[0]
    K = links.T @ links + 1e-6 * np.diag(end)
    reduced = briefly(structure(np.eye(40), 1e-4 * np.eye(40) + K, K, end, end), 4)
    assert reduced(0).real == pytest.approx(1e6, rel=1e-4)


@pytest.mark.parametrize("spare_entries", [0, 100_000])
@pytest.mark.filterwarnings("ignore:.*cannot hold this accuracy")
def test_the_error_covers_the_barely_unstable_mode_of_a_rotor(
    spare_entries, monkeypatch
):
    """So sharp a peak magnifies rounding, on some processors enough for a warning."""
    monkeypatch.setattr(projection, "_SPARE_ENTRIES", spare_entries)
    plane = cantilever()
    square = la.eigvalsh(plane.K.toarray(), plane.M.toarray())[0]
    whirl = 1.001 * (0.5 + 1e-5 * square) * np.sqrt(square)
    both = plane.changed(lambda P: sp.block_diag([P, P]), lambda b: np.append(b, 0 * b))
    both = replace(
        both, K=sp.csc_array(both.K + whirl * sp.kron([[0, 1], [-1, 0]], plane.M))
    )
    reduced, report = briefly(both.system, 6, full_output=True)
    assert np.count_nonzero(reduced.poles().real > 0) == 2
    assert solved_error(both, reduced, np.geomspace(1, 1e4, 30)) < 1.02 * report.error


@pytest.mark.parametrize("reduce", REDUCERS)
@pytest.mark.parametrize("fault", ["rigid", "too stiff"])
def test_a_wrong_first_mode_is_found_out_with_no_further_solve(
    reduce, fault, monkeypatch
):
    ritz_modes = structure_galerkin.ritz_modes

    def spoiled(*arguments):
        modes = ritz_modes(*arguments)
        modes.values[0] *= 0 if fault == "rigid" else 1.3
        return modes

    monkeypatch.setattr(structure_galerkin, "ritz_modes", spoiled)
    monkeypatch.setattr(projection.Projection, "solved", lambda *_: [])
    told = messages(lambda: reduce(cantilever().system, 4))
    assert any("direct solves put the error" in text for text in told)
    assert not any(
        "lightly damped" in text or "working precision" in text for text in told
    )


def test_the_check_of_a_plain_call_reuses_the_factorizations():
    beam, counts = cantilever(), []

    def solver(matrix):
        counts[-1] += 1
        return sla.splu(matrix)

    sys = structure(beam.M, beam.damping, beam.K, beam.b, beam.c, solver=solver)
    for full_output in (False, True):
        counts.append(0)
        briefly(sys, 4, full_output=full_output)
    assert counts[0] <= 6 and counts[0] < counts[1] <= counts[0] + 2


def test_one_triangle_is_named_and_the_remedy_works():
    beam = cantilever()
    M, damping, K = (sp.triu(part) for part in (beam.M, beam.damping, beam.K))
    with pytest.raises(
        ValueError, match="one triangle of M and damping and K"
    ) as error:
        briefly(structure(M, damping, K, beam.b, beam.c), 6)
    lumped = sp.diags_array(M.diagonal())
    (message,) = messages(
        lambda: briefly(structure(lumped, lumped, K, beam.b, beam.c), 6)
    )
    assert "one triangle of K" in message
    remedy = re.search(r"K = (.*)", str(error.value))[1]
    assert abs(eval(remedy, {"K": K, "scipy": scipy}) - beam.K).max() == 0


@pytest.mark.parametrize("form", [sp.csc_array, lambda K: K.toarray()])
def test_hysteretic_damping_is_named_and_the_remedy_works(form):
    beam, first = cantilever(), 24.862
    K = (1 + 0.04j) * beam.K
    with pytest.raises(ValueError, match=r"hysteretic.*K\.imag / w"):
        structure(beam.M, None, form(K), beam.b, beam.c)
    viscous = structure(beam.M, K.imag / first, K.real, beam.b, beam.c)
    exact = beam.c @ sla.spsolve(K - first**2 * beam.M, beam.b)
    assert viscous(1j * first) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("form", ["csc", "csr", "coo", "dia"])
def test_big_endian_entries(form):
    beam = cantilever()
    K = beam.K.asformat(form, copy=True)
    K.data = K.data.astype(">f8")
    assert replace(beam, K=K).system(0).real == pytest.approx(COMPLIANCE)
    assert K.data.dtype == np.dtype(">f8")


def test_a_file_with_both_forms_whose_d_is_the_damping(tmp_path):
    beam = cantilever(3)
    sys = beam.system
    matrices = {"A": sys.A, "E": sys.E, "B": sys.B, "C": sys.C}
    scipy.io.savemat(
        tmp_path / "m.mat", matrices | {"M": beam.M, "D": beam.damping, "K": beam.K}
    )
    assert load_system(tmp_path / "m.mat")(0).real == pytest.approx(COMPLIANCE)


@pytest.fixture
def read_entries():
    """The manual's reader of rows, columns and values."""
    page = (Path(__file__).parents[3] / "docs" / "structures.md").read_text("utf-8")
    variables = {"np": np, "sp": sp}
    exec(re.search(r"^def read_entries.*?(?=^```)", page, re.S | re.M)[0], variables)
    return variables["read_entries"]


@pytest.mark.parametrize("stored", [sp.triu, sp.tril, sp.coo_array])
def test_the_manuals_reader_completes_a_triangle(read_entries, stored, tmp_path):
    K = cantilever(3).K
    part = stored(K)
    np.savetxt(
        tmp_path / "job.sti", np.column_stack([part.row + 1, part.col + 1, part.data])
    )
    assert abs(read_entries(tmp_path / "job.sti") - K).max() == 0


def test_an_abaqus_export_free_and_held_by_1e36(data, read_entries):
    M, K = (
        read_entries(data / f"exports/rotorDiscTest{part}1.mtx")
        for part in ("MASS", "STIF")
    )
    n = M.shape[0]
    free = Matrices(M, 1e-5 * K, K, np.eye(n)[1], np.eye(n)[1])
    assert np.count_nonzero(briefly(free.system, 6).poles() == 0) == 2
    held = replace(free, K=K + sp.diags_array(1e36 * (np.arange(n) >= n - 18)))
    errors = [
        briefly(each.system, 6, full_output=True)[1].error
        for each in (held, free.only(np.arange(n - 18)))
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.02)
