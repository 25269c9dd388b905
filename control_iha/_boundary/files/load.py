"""`load_system`: from a file's variables to a `SparseStateSpace`."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from control_iha._boundary import matrices
from control_iha._boundary.files.mat_and_npz import Opaque, read_mat, read_npz
from control_iha._boundary.files.matrix_market import read_matrix_market
from control_iha._boundary.sparse_system import SparseStateSpace
from control_iha._runtime.warning import warn

Variables = dict[str, Any]


def load_system(
    path: str | os.PathLike[str], *, dt: bool | float | None = 0
) -> SparseStateSpace:
    """Read a model from a MAT file, a NumPy archive or a Matrix Market set.

    The file holds A, B and C, and perhaps D and E; or M, K, B and C for the model
    M q'' + D q' + K q = B u, y = C q, whose damping may be named D or E. Names may be
    in either case, and the matrices may be fields of a struct.

    Parameters
    ----------
    path : str or path-like
        A ``.mat`` file (version 7.3 needs h5py) or an ``.npz`` file. For a Matrix
        Market set such as ``rail.A``, ``rail.B``, ... or ``rail_A.mtx``, ...,
        any member or the common stem.
    dt : float, True or None, optional
        The time base, as in python-control. The default, 0, is continuous time.

    Returns
    -------
    SparseStateSpace
        The model, named after the file. A second-order model has the states (q, q').

    Raises
    ------
    FileNotFoundError
        If there is no such file or set.
    ValueError
        If the file holds no complete, real model; the message says what it holds.

    Examples
    --------
    >>> import tempfile, scipy.io
    >>> from control_iha import load_system
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     variables = {"M": 1, "D": 0.1, "K": 4, "B": 1, "C": 1}
    ...     scipy.io.savemat(f"{folder}/spring.mat", variables)
    ...     load_system(f"{folder}/spring.mat")
    <SparseStateSpace spring: 2 states, ['u[0]'] -> ['y[0]'], dt=0>
    """
    path = Path(path).expanduser()
    stem, variables = _read(path)
    try:
        found = _by_name(_model_variables(variables))
        A, E, B, C, D = _first_order(found) if "A" in found else _second_order(found)
        name = stem.replace(".", "_") or None
        system = SparseStateSpace(A, B, C, D, E=E, dt=dt, name=name)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path.name}: {error}") from None
    for key in ("TS", "DT"):
        stated = np.asarray(found.get(key, 0))
        if not dt and stated.size == 1 and stated.dtype.kind in "iuf" and stated.any():
            warn(
                f"{path.name} holds {key.capitalize()} = {stated.item()}, but was "
                "loaded in continuous time; if that is its sample time, pass it as dt"
            )
    return system


def _read(path: Path) -> tuple[str, Variables]:
    readers = {".mat": read_mat, ".npz": read_npz}
    if reader := readers.get(path.suffix.lower()):
        if not path.is_file():
            raise FileNotFoundError(f"there is no file {path}")
        return path.stem, reader(path)
    return read_matrix_market(path)


def _by_name(variables: Variables) -> Variables:
    """Ignore case and empty matrices. A capital wins, as M does over a count m."""
    ranked = sorted(variables.items(), key=lambda item: item[0].isupper())
    return {
        name.upper(): value
        for name, value in ranked
        if not (isinstance(value, np.ndarray) and value.size == 0)
    }


def _holders(variables: Variables, place: str = "") -> dict[str, Variables]:
    """Return the file itself, or else the structs, that hold a model's dynamics."""
    names = {
        n for n, v in _by_name(variables).items() if not isinstance(v, dict | Opaque)
    }
    is_holder = "A" in names or {"M", "K"} <= names
    inner: dict[str, Variables] = {}
    if not (is_holder and "B" in names):
        for name, value in variables.items():
            if isinstance(value, dict):
                inner |= _holders(value, f"{place}.{name}".lstrip("."))
    return inner or ({place: variables} if is_holder else {})


def _model_variables(variables: Variables) -> Variables:
    holders = _holders(variables)
    if len(holders) == 1:
        return holders.popitem()[1]
    if holders:
        raise ValueError(
            f"found several models, in the structs {', '.join(holders)}; save the one "
            "that you want in a file of its own"
        )
    for name, value in variables.items():
        if isinstance(value, Opaque):
            raise ValueError(f"found {name}, {value.description}; {value.remedy}")
    raise ValueError(
        f"found {_listing(variables)}, but a model needs A, B and C, or M, K, B and C; "
        "save the matrices under these names"
    )


def _required(found: Variables, *names: str) -> list[Any]:
    if missing := [name for name in names if name not in found]:
        hint = " (for a circuit, C is often B.T)" if missing == ["C"] else ""
        raise ValueError(
            f"{' and '.join(missing)} missing: found only {_listing(found)}. Add what "
            f"is missing to the file{hint}, or read the matrices yourself and call "
            "SparseStateSpace(A, B, C, E=E)"
        )
    return [found[name] for name in names]


def _matrix(found: Variables, name: str) -> Any:
    value = found.get(name)
    if isinstance(value, Opaque):
        raise ValueError(f"{name} is {value.description}; {value.remedy}")
    return value


def _first_order(found: Variables) -> tuple[Any, ...]:
    A = matrices.square_sparse(_matrix(found, "A"), "A")
    _required(found, "B", "C")
    if A.shape == np.shape(found.get("M", 0)) != (1, 1) and not {"E", "K"} & set(found):
        raise ValueError(
            "found a matrix M beside A, but no E; if M is the mass matrix, rename it "
            "to E, and if not, remove it"
        )
    return A, *(_matrix(found, name) for name in "EBCD")


def _second_order(found: Variables) -> tuple[Any, ...]:
    M = matrices.square_sparse(_matrix(found, "M"), "M")
    n = M.shape[0]
    K = matrices.square_sparse(_matrix(found, "K"), "K", n)
    B, C = _required(found, "B", "C")
    damping_name = "E" if "E" in found else "D"
    if damping_name in found:
        damping = matrices.square_sparse(found[damping_name], damping_name, n)
    elif np.shape(C) == (n, n) != (1, 1):
        raise ValueError(
            "found M, K and a square C but no D, so C may be the damping or the output "
            "matrix; name the damping D and the output matrix C"
        )
    else:
        damping = sp.csc_array((n, n))

    B, C = matrices.input_matrix(B, n), matrices.real_array(C, "C")
    if C.shape[-1:] != (2 * n,):
        C = np.pad(matrices.output_matrix(C, n), ((0, 0), (0, n)))
    identity = sp.eye_array(n)
    A = sp.block_array([[None, identity], [-K, -damping]])
    D = found.get("D") if damping_name == "E" else None
    return A, sp.block_diag([identity, M]), np.pad(B, ((n, 0), (0, 0))), C, D


def _listing(variables: Variables) -> str:
    return ", ".join(sorted(variables)) or "no variables"
