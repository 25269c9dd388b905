"""No file crashes a reader, is misread, or makes it allocate what it only declares."""

import bz2
import gzip
import lzma
import subprocess
import sys
import warnings

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from control_iha import ReductionWarning, load_system

A = np.array([[-4.0, 1, 1], [1, -5, 2], [1, 2, -6.25]])
MODEL = {"A": sp.csc_array(A), "B": np.ones((3, 1)), "C": np.array([[1.0, 2, 3]])}
BANNER = "%%MatrixMarket matrix "


@pytest.fixture
def stem(tmp_path):
    for name, matrix in MODEL.items():
        scipy.io.mmwrite(tmp_path / f"m_{name}.mtx", matrix)
    return tmp_path / "m"


def write_hdf5(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["B"], file["C"] = MODEL["B"].T, MODEL["C"].T
        group, stored = file.create_group("A"), MODEL["A"]
        group.attrs["MATLAB_sparse"] = np.uint64(3)
        group["data"], group["ir"], group["jc"] = (
            stored.data,
            stored.indices,
            stored.indptr,
        )


# For each file, how to write it and whether a checksum covers its numbers.
FORMATS = {
    "v4.mat": (lambda p: scipy.io.savemat(p, MODEL, format="4"), False),
    "v6.mat": (lambda p: scipy.io.savemat(p, {"note": "x", "plant": MODEL}), False),
    "v7.mat": (lambda p: scipy.io.savemat(p, MODEL, do_compression=True), True),
    "v73.mat": (write_hdf5, False),
    "m.npz": (lambda p: np.savez_compressed(p, **MODEL | {"A": A}), True),
    "m_A.mtx": (lambda p: None, False),
    "m_C.mtx": (lambda p: None, False),
    "m_E.mtx.gz": (lambda p: p.write_bytes(gzip.compress(IDENTITY, mtime=0)), True),
}
IDENTITY = (BANNER + "coordinate pattern symmetric\n3 3 3\n1 1\n2 2\n3 3\n").encode()


def damaged(original, rng):
    data, (i, j) = bytearray(original), rng.integers(len(original), size=2)
    kind = rng.integers(4)
    if kind == 0:
        return data[:i]
    if kind == 1:
        data[i : i + 4], data[j : j + 4] = data[j : j + 4], data[i : i + 4]
    else:
        data[i] = rng.integers(256) if kind == 2 else data[i] ^ 1 << rng.integers(8)
    return data


def outcomes(path, count):
    """Yield what each damaged copy loads as, leaving out those that are refused."""
    original, rng = path.read_bytes(), np.random.default_rng(0)
    for _ in range(count):
        path.write_bytes(damaged(original, rng))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                yield load_system(path)
            except ValueError as error:
                assert path.name.split("_")[0] in str(error)


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMATS)
def test_fuzzed_file_gives_a_model_or_a_value_error(stem, name):
    write, has_checksum = FORMATS[name]
    write(path := stem.parent / name)
    np.testing.assert_array_equal(load_system(path).A.toarray(), A)
    models = list(outcomes(path, 300))
    assert len(models) < 300
    for model in models:
        assert model.nstates == 3
        if has_checksum:
            np.testing.assert_array_equal(model.A.toarray(), A)
            np.testing.assert_array_equal(model.E.toarray(), np.eye(3))


def test_fuzzed_matlab_object_gives_the_model_or_a_value_error(data, tmp_path):
    pytest.importorskip("matio")
    (path := tmp_path / "sys.mat").write_bytes((data / "matlab/sys.mat").read_bytes())
    expected = load_system(path).A.toarray()
    for model in outcomes(path, 200):
        np.testing.assert_array_equal(model.A.toarray(), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("array real symmetric\n3 3\n-4\n1\n1\n-5\n", "cut short"),
        ("array real general\n3 3\n" + "1\n" * 10, "has more"),
        ("array real symmetric\n3 1\n1\n2\n3\n", "declared symmetric, but is 3 x 1"),
        ("coordinate real general\n3 3 1\n1 1.5 2\n", "line 3: expected a row"),
        ("coordinate real general\n3 3 1\n0 1 2\n", "line 3: expected a row"),
        ("coordinate real general\n3 3 1\n1 4 2\n", "line 3: expected a row"),
        ("coordinate real general\n3 3 1\n1 1 2 3\n", "line 3: expected 3"),
        ("coordinate real general\n3 3 1\n1 1 1.5-3\n", "line 3: expected 3"),
        ("coordinate real general\n3 3 1\n1 1 1e\n", "line 3: expected 3"),
        ("coordinate real general\n3 3\n", "numbers of rows and columns"),
    ],
)
def test_matrix_market_faults_are_named(stem, text, message):
    (stem.parent / "m_A.mtx").write_text(BANNER + text)
    with pytest.raises(ValueError, match=f"m_A.mtx.*{message}"):
        load_system(stem)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "coordinate real general\n3 3 2\n1 1.0 -4\n3.0e0 2 5.5D+01",
            {(0, 0): -4, (2, 1): 55},
        ),
        ("coordinate integer general\n3 3 2\n1 1 +1\n%\n1 1 2\n", {(0, 0): 3}),
        (
            "coordinate real skew-symmetric\n3 3 1\n2 1 .5\n",
            {(1, 0): 0.5, (0, 1): -0.5},
        ),
        ("coordinate real general\n3 3 0\n", {}),
        ("array real skew-symmetric\n3 3\n0\n2\n0\n", {(2, 0): 2, (0, 2): -2}),
    ],
)
def test_matrix_market_forms_are_read_rightly(stem, text, expected):
    (stem.parent / "m_A.mtx").write_text(BANNER + text)
    (stem.parent / "m_D.mtx").write_text(BANNER + "array real general\n0 0\n")
    assert dict(load_system(stem).A.todok().items()) == expected


@given(st.integers(0, 1000), st.booleans(), st.booleans())
def test_whatever_scipy_writes_comes_back(
    tmp_path_factory, seed, is_sparse, is_symmetric
):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("set")
    n = int(rng.integers(1, 200))
    matrix = rng.standard_normal((n, n)) * 10.0 ** rng.integers(-30, 30, (n, n))
    matrix = np.where(rng.random((n, n)) < 0.5, matrix, 0)
    matrix = matrix + matrix.T * is_symmetric
    model = {
        "A": sp.csc_array(matrix) if is_sparse else matrix,
        "B": matrix,
        "C": matrix,
    }
    for name, value in model.items():
        scipy.io.mmwrite(folder / f"{name}.mtx", value)
    scipy.io.savemat(folder / "all.mat", model, do_compression=is_symmetric)
    for loaded in (load_system(folder), load_system(folder / "all.mat")):
        np.testing.assert_array_equal(loaded.A.toarray(), matrix)
        np.testing.assert_array_equal(loaded.C, matrix)


@pytest.mark.parametrize(
    ("suffix", "packer"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)]
)
def test_compressed_members(stem, suffix, packer):
    plain = stem.parent / "m_A.mtx"
    packed = stem.parent / f"m_A.mtx.{suffix}"
    packed.write_bytes(packer.compress(plain.read_bytes()))
    np.testing.assert_array_equal(load_system(stem).A.toarray(), A)
    plain.unlink()
    np.testing.assert_array_equal(load_system(packed).A.toarray(), A)


def test_a_member_in_an_unknown_packing_is_not_passed_over(stem):
    (stem.parent / "m_E.mtx.zip").write_bytes(b"PK")
    with pytest.raises(ValueError, match=r"m_E\.mtx\.zip.*unpack"):
        load_system(stem)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_declared_sizes_are_refused_before_they_are_allocated(stem):
    script = f"""
import pathlib, resource, control_iha
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
declared = "3 2000000000 1", "15000000 15000000 1", "1000000000 " * 3
for name, sizes in zip("BAA", declared):
    text = {BANNER!r} + f"coordinate real general\\n{{sizes}}\\n1 1 -1\\n"
    pathlib.Path({str(stem)!r} + f"_{{name}}.mtx").write_text(text)
    try:
        control_iha.load_system({str(stem)!r})
    except ValueError as error:
        print(error)
"""
    said = subprocess.check_output(
        [sys.executable, "-c", script], text=True
    ).splitlines()
    assert "limit is 500,000,000" in said[0] and "B must have 15000000 rows" in said[1]
    assert "limit is 20,000,000" in said[2]


def test_only_the_variables_needed_are_read(tmp_path):
    junk = {"log": np.random.default_rng(0).random(5000)}
    scipy.io.savemat(path := tmp_path / "m.mat", MODEL | junk, do_compression=True)
    path.write_bytes(path.read_bytes()[:-50] + bytes(50))
    np.testing.assert_array_equal(load_system(path).A.toarray(), A)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (MODEL | {"d": 0.05}, "d beside matrices named in capitals"),
        ({"sys": MODEL, "Ts": 0.1}, "Ts = 0.1"),
        ({"run": {"sys": MODEL, "dt": 2}}, "dt = 2"),
        (MODEL | {"InputDelay": 0.3}, "without any delay"),
        ({"sys": MODEL | {"Delay": {"Input": 0, "Output": 1}}}, "without any delay"),
    ],
)
def test_what_stands_beside_the_matrices_is_not_ignored(tmp_path, variables, message):
    scipy.io.savemat(tmp_path / "m.mat", variables)
    with pytest.warns(ReductionWarning, match=message):
        load_system(tmp_path / "m.mat")


def test_text_and_zero_delays_are_no_cause_for_a_warning(tmp_path):
    extras = {"d": "day 2", "e": "é", "InputDelay": 0, "Ts": 0}
    scipy.io.savemat(tmp_path / "m.mat", MODEL | extras)
    assert not load_system(tmp_path / "m.mat").D.any()
