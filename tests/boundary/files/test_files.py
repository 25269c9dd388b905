import sys

import control
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from helpers import POINTS, mismatch
from scipy.io.matlab import MatlabObject

from control_iha import ReductionWarning, load_system

A = np.array([[-2.0, 1, 0], [0, -3, 1], [1, 0, -4]])
B, C, E = np.array([[1.0], [0], [200]]), np.array([[1.0, 2, 3]]), np.diag([1.0, 2, 4])
MODEL = {"A": A, "B": B, "C": C, "D": np.array([[0.5]]), "E": E}
EXPECTED = control.ss(np.linalg.solve(E, A), np.linalg.solve(E, B), C, 0.5)


@pytest.fixture
def mat(tmp_path):
    def save(variables):
        scipy.io.savemat(tmp_path / "model.mat", variables)
        return tmp_path / "model.mat"

    return save


@pytest.mark.parametrize(
    "variables",
    [
        MODEL,
        {name.lower(): value for name, value in MODEL.items()},
        MODEL | {"A": sp.csc_array(A), "B": sp.csc_array(B), "E": sp.csc_array(E)},
        MODEL | {"A": A.astype(np.int16), "B": B.astype(np.uint8)},
        MODEL | {"B": B.ravel(), "C": C.T},
        MODEL | {"note": "rig 2", "m": 1, "b": 7, "options": {"a": 1}},
        {"plant": MODEL, "date": "today"},
        {"results": {"plant": MODEL}},
    ],
    ids=[
        "plain",
        "lower",
        "sparse",
        "integer",
        "vectors",
        "extras",
        "struct",
        "nested",
    ],
)
def test_mat_files_as_people_save_them(mat, variables):
    loaded = load_system(str(mat(variables)))
    assert loaded.name == "model" and mismatch(EXPECTED, loaded) < 1e-14


def test_empty_matrices_and_the_sample_time(mat):
    path = mat(MODEL | {"D": [], "E": [], "Ts": 0.1})
    loaded = load_system(path, dt=0.1)
    assert loaded.dt == 0.1 and mismatch(control.ss(A, B, C, 0), loaded) < 1e-14
    with pytest.warns(ReductionWarning, match="Ts = 0.1"):
        load_system(path)


@pytest.mark.parametrize("damping", ["D", "E"])
def test_second_order_model_becomes_first_order(mat, damping):
    loaded = load_system(
        mat({"M": E, damping: 0.1 * np.eye(3), "K": -A, "B": B, "C": C})
    )
    expected = [
        (C @ np.linalg.solve(s**2 * E + 0.1 * s * np.eye(3) - A, B)).item()
        for s in POINTS
    ]
    np.testing.assert_allclose(loaded(POINTS), expected)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"A": A, "B": B, "E": E}, "C missing: found only A, B, E.*SparseStateSpace"),
        ({"x": 1, "y": 2}, "found x, y, but a model needs"),
        (
            {"sys": MatlabObject(np.zeros((1, 1), [("a", object)]), "ss")},
            "sys, a MATLAB ss object.*dssdata",
        ),
        ({"one": MODEL, "two": MODEL}, "several models.*one, two"),
        ({"A": A, "B": B, "C": C, "M": E}, "rename it to E"),
        ({"M": E, "C": E, "K": E, "B": B}, "name the damping D"),
        (MODEL | {"A": 1j * A}, "model.mat: A is complex"),
    ],
)
def test_incomplete_or_ambiguous_files_say_what_to_do(mat, variables, message):
    with pytest.raises(ValueError, match=message):
        load_system(mat(variables))


@pytest.mark.parametrize("name", ["model.mat", "model.npz", "model.A", "model.txt"])
def test_missing_and_damaged_files(tmp_path, name):
    with pytest.raises(FileNotFoundError, match=name):
        load_system(tmp_path / name)
    (tmp_path / name).write_text("1 2 3")
    with pytest.raises(ValueError, match=name):
        load_system(tmp_path / name)


def test_version_7_3(tmp_path, monkeypatch):
    path, stored = tmp_path / "model.mat", sp.csc_array(A)
    with h5py.File(path, "w", userblock_size=512) as file:
        struct = file.create_group("plant")
        for name in "BCDE":
            struct[name] = MODEL[name].T
        group = struct.create_group("A")
        group.attrs["MATLAB_sparse"] = np.uint64(3)
        group["data"], group["ir"], group["jc"] = (
            stored.data,
            stored.indices,
            stored.indptr,
        )
    assert mismatch(EXPECTED, load_system(path)) < 1e-14
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        load_system(path)


def test_npz_is_read_without_pickle(tmp_path):
    np.savez(tmp_path / "model.npz", **MODEL, notes={"pickled": "and ignored"})
    assert mismatch(EXPECTED, load_system(tmp_path / "model.npz")) < 1e-14
    for name in "AE":
        np.savez(tmp_path / "model.npz", **MODEL | {name: sp.csc_array(A)})
        with pytest.raises(ValueError, match=f"{name}.* a pickled object"):
            load_system(tmp_path / "model.npz")


def write_set(folder, pattern, encode=str.encode):
    for name, matrix in MODEL.items():
        path = folder / pattern.format(name)
        with path.open("wb") as file:
            scipy.io.mmwrite(file, sp.coo_array(matrix) if name in "AE" else matrix)
        path.write_bytes(encode(path.read_text()))


@pytest.mark.parametrize("pattern", ["rod.v2.{}", "rod.v2.{}.mtx", "rod.v2_{}.mtx"])
def test_matrix_market_set_by_any_member_or_its_stem(tmp_path, pattern):
    write_set(tmp_path, pattern)
    write_set(tmp_path, "other.{}", lambda text: b"")
    (tmp_path / "rod.v2.m").write_text("% the script that made the set")
    for name in (pattern.format("A"), pattern.format("E"), "rod.v2"):
        assert mismatch(EXPECTED, load_system(tmp_path / name)) < 1e-14


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("E2", "D+2").replace("\n", " \n\n").encode(),
    ],
    ids=["CRLF", "BOM", "UTF-16", "Fortran"],
)
def test_matrix_market_text_as_it_comes(tmp_path, encode):
    write_set(tmp_path, "{}.mtx", encode)
    assert mismatch(EXPECTED, load_system(tmp_path)) < 1e-14


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("array real general\n1 1\n0,5\n", r"line 3.*'0,5'"),
        ("array real general\n2 1\n0.5\n", "cut short"),
        ("coordinate real symmetric\n3 3 2\n1 2 5\n2 1 5\n", "both triangles"),
    ],
)
def test_matrix_market_is_never_misread(tmp_path, text, message):
    write_set(tmp_path, "rod.{}")
    (tmp_path / "rod.A").write_text("%%MatrixMarket matrix " + text)
    with pytest.raises(ValueError, match=message):
        load_system(tmp_path / "rod")
