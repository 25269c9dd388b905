"""Readers for MAT files and NumPy archives. They return variables by name."""

import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp
from scipy.io.matlab import MatlabObject, MatlabOpaque


class Opaque(NamedTuple):
    """A variable that cannot be read, and what its owner can do about that."""

    description: str
    remedy: str


def read_mat(path: Path) -> dict[str, Any]:
    """Read a MAT file; a struct becomes a dictionary."""
    with path.open("rb") as file:
        start = file.read(520)
        if b"\x89HDF" in (start[:4], start[512:516]):
            return _read_hdf5(path)
        file.seek(0)
        try:
            contents = scipy.io.loadmat(file)
        # SciPy reports a damaged file through many kinds of exception.
        except Exception as error:
            raise ValueError(
                f"{path.name} is damaged or is not a binary MAT file ({error}); save "
                "it again, in Octave with save -v7"
            ) from None
    variables = {}
    for name, value in contents.items():
        if isinstance(value, MatlabOpaque):
            # Such an object is filed under no name, and carries its own.
            own_name, kind = _describe_opaque(value)
            variables[own_name or name] = _matlab_object(kind)
        elif not name.startswith("__"):
            variables[name] = _from_matlab(value)
    return variables


def read_npz(path: Path) -> dict[str, Any]:
    """Read a NumPy archive, and never unpickle anything in it."""
    if not zipfile.is_zipfile(path):
        raise ValueError(
            f"{path.name} is damaged or is not a NumPy archive; save it again with "
            "numpy.savez"
        )
    variables: dict[str, Any] = {}
    with np.load(path, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                variables[name] = archive[name]
            except ValueError:
                variables[name] = Opaque(
                    "a pickled object, which is unsafe to load",
                    "save dense arrays, or keep sparse ones with scipy.io.savemat",
                )
    return variables


def _matlab_object(kind: str) -> Opaque:
    return Opaque(
        f"a MATLAB {kind} object, which only MATLAB can read",
        "there, run [A, B, C, D, E] = dssdata(sys) and save these matrices",
    )


def _describe_opaque(value: Any) -> tuple[str, str]:
    fields = dict(zip(value.dtype.names, value.flat[0], strict=True))
    texts = fields.get("s0", ""), fields.get("s2", fields.get("_Class", "class"))
    name, kind = (t.decode() if isinstance(t, bytes) else str(t) for t in texts)
    return name, kind


def _from_matlab(value: Any) -> Any:
    if isinstance(value, MatlabObject):
        return _matlab_object(value.classname)
    if isinstance(value, MatlabOpaque):
        return _matlab_object(_describe_opaque(value)[1])
    if not isinstance(value, np.ndarray) or not value.dtype.names:
        return value
    structs = [
        {name: _from_matlab(struct[name]) for name in value.dtype.names}
        for struct in value.flat
    ]
    if len(structs) == 1:
        return structs[0]
    return {str(number): struct for number, struct in enumerate(structs, 1)}


def _read_hdf5(path: Path) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise ImportError(
            f"{path.name} is a version 7.3 MAT file, which needs h5py; run "
            "'pip install h5py', or save it in MATLAB with -v7"
        ) from None

    def numbers(dataset: Any) -> Any:
        array = np.asarray(dataset)
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def convert(node: Any) -> Any:
        attributes = node.attrs
        if "MATLAB_object_decode" in attributes:
            kind = attributes.get("MATLAB_class", "class")
            return _matlab_object(kind.decode() if isinstance(kind, bytes) else kind)
        if "MATLAB_sparse" in attributes:
            starts = np.ravel(node["jc"]).astype(np.int64)
            shape = int(np.ravel(attributes["MATLAB_sparse"])[0]), len(starts) - 1
            if "data" not in node:
                return sp.csc_array(shape)
            rows = np.ravel(node["ir"]).astype(np.int64)
            return sp.csc_array((numbers(node["data"]).ravel(), rows, starts), shape)
        if isinstance(node, h5py.Group):
            return {name: convert(node[name]) for name in node if name[0] != "#"}
        if attributes.get("MATLAB_empty", 0):
            return np.zeros((0, 0))
        # MATLAB stores columns where HDF5 stores rows.
        return numbers(node).T

    try:
        with h5py.File(path, "r") as file:
            return dict(convert(file))
    except OSError as error:
        raise ValueError(f"{path.name} is damaged ({error}); save it again") from None
