"""Whole workspaces, as Octave, MATLAB and SciPy save them."""

import struct
from contextlib import nullcontext

import numpy as np
import pytest
import scipy.io

from control_iha import ReductionWarning, load_system

A, B, C = np.array([[-1.0, 2], [0, -3]]), np.array([[1.0], [2]]), np.array([[1.0, 0]])
MATRICES = {"A": A, "B": B, "C": C}


def as_octave_saves(path, variables):
    """Declare a text of four bytes, and all around it, four bytes too long."""
    scipy.io.savemat(path, variables)
    content = bytearray(path.read_bytes())
    content[:50] = b"MATLAB 5.0 MAT-file, written by Octave 7.3.0".ljust(50)
    text = content.index(b"acbd")
    for at in range(128, text, 8):
        code, size = struct.unpack_from("<II", content, at)
        if code == 14 and at + 8 + size > text:
            struct.pack_into("<I", content, at + 4, size + 4)
    path.write_bytes(content)


@pytest.mark.parametrize("place", ["top", "struct", "cell in a struct"])
def test_octaves_overstated_sizes(place, tmp_path):
    text, cell = np.array(["ab", "cd"]), np.empty(1, object)
    cell[0] = text
    variables = {"units": cell if "cell" in place else text} | MATRICES
    as_octave_saves(
        tmp_path / "m.mat", variables if place == "top" else {"s": variables}
    )
    assert load_system(tmp_path / "m.mat")(0) == pytest.approx(7 / 3)


def test_files_that_octave_wrote(data):
    np.testing.assert_array_equal(load_system(data / "matlab/octave_struct.mat").B, B)
    with pytest.raises(ValueError, match=r"found r\.sys.*dssdata\(r\.sys\)"):
        load_system(data / "matlab/octave_object_in_struct.mat")
    with pytest.warns(ReductionWarning, match="object with Ts = ") as told:
        load_system(data / "matlab/octave_workspace.mat")
    stated = float(str(told[0].message).split("Ts = ")[1].split(",")[0])
    assert load_system(data / "matlab/octave_workspace.mat", dt=stated).dt == stated > 0


@pytest.mark.parametrize(
    "start", [b"# Created by Octave 7.3.0", b"Octave-1-L\0", b"\x1f\x8b\x08"]
)
def test_octaves_own_formats_are_named(start, tmp_path):
    (tmp_path / "m.mat").write_bytes(start + b" " * 200)
    with pytest.raises(ValueError, match=r"Octave's own.*save -v7"):
        load_system(tmp_path / "m.mat")


def test_octaves_hdf5_is_named(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "m.mat", "w") as file:
        file.create_group("A").attrs["OCTAVE_NEW_FORMAT"] = 1
    with pytest.raises(ValueError, match=r"Octave's own HDF5.*save -v7"):
        load_system(tmp_path / "m.mat")


@pytest.mark.parametrize(
    ("stored", "dt", "warns"),
    [
        (0.5, 0.1, True),
        (0, 0.1, True),
        (-1, 0, True),
        (0.5, True, False),
        (-1, 0.1, False),
        (0.1, 0.1, False),
    ],
)
def test_a_stored_sample_time_against_dt(stored, dt, warns, tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", MATRICES | {"Ts": stored})
    with pytest.warns(ReductionWarning, match="Ts = ") if warns else nullcontext():
        assert load_system(tmp_path / "m.mat", dt=dt).dt == dt


@pytest.fixture
def matio():
    return pytest.importorskip("matio")


@pytest.fixture
def discrete_object(matio, data):
    model = matio.load_from_mat(data / "matlab/sys.mat")["Sd"]
    # mat-io cannot write these as it has read them.
    model.properties.update(InputGroup_=np.zeros((0, 0)), OutputGroup_=np.zeros((0, 0)))
    return model


def test_a_discrete_object_beside_the_matrices_warns(matio, discrete_object, tmp_path):
    matio.save_to_mat(
        str(tmp_path / "m.mat"), MATRICES | {"sys": discrete_object}, version="v7"
    )
    with pytest.warns(ReductionWarning, match=r"sys, .* Ts = 0\.01"):
        load_system(tmp_path / "m.mat")
    assert load_system(tmp_path / "m.mat", dt=0.01).dt == 0.01


@pytest.mark.parametrize(
    ("kind", "remedy"),
    [
        ("frd", r"Ts\] = frdata\(chgFreqUnit.*loewner_realization.*w, Ts"),
        ("sparss", r"Ts\] = sparssdata"),
        ("mechss", r"Ts\] = mechssdata"),
    ],
)
def test_other_objects_get_a_remedy_that_suits_them(
    kind, remedy, matio, discrete_object, tmp_path
):
    discrete_object.classname = kind
    matio.save_to_mat(str(tmp_path / "m.mat"), {"G": discrete_object}, version="v7")
    with pytest.raises(ValueError, match=remedy):
        load_system(tmp_path / "m.mat")


def test_what_the_remedy_for_mechss_saves_loads(tmp_path):
    saved = {
        "M": np.eye(2),
        "E": 0.1 * np.eye(2),
        "K": -A,
        "B": B,
        "C": np.c_[C, C],
        "D": 2,
    }
    scipy.io.savemat(tmp_path / "m.mat", saved)
    solved = np.linalg.solve(1.1 * np.eye(2) - A, B)
    assert load_system(tmp_path / "m.mat")(1) == pytest.approx(
        (2 * C @ solved).item() + 2
    )


def test_an_array_of_models_is_named(matio, discrete_object, data, monkeypatch):
    discrete_object.properties["Data_"] = np.full(2, None, object)
    monkeypatch.setattr(
        matio, "load_from_mat", lambda *_, **__: {"Sd": discrete_object}
    )
    with pytest.raises(ValueError, match=r"array of models.*Sd\(:, :, 1\)"):
        load_system(data / "matlab/sys.mat")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_member_of_an_array_of_structs(matio, version, tmp_path):
    models = np.empty((2, 2), [(name, object) for name in "ABC"])
    for row, column in np.ndindex(2, 2):
        models[row, column] = A, (1 + row + 2 * column) * B, C
    matio.save_to_mat(str(tmp_path / "m.mat"), {"s": models}, version=version)
    assert load_system(tmp_path / "m.mat", variable="s.3").B[0, 0] == 3


def test_scipys_unsigned_integers(tmp_path):
    for name, matrix in (MATRICES | {"C": C.astype(np.uint32)}).items():
        scipy.io.mmwrite(tmp_path / f"m_{name}.mtx", matrix)
    np.testing.assert_array_equal(load_system(tmp_path / "m").C, C)
