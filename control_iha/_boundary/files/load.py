"""`load_system`: from a file's variables to a `SparseStateSpace`."""

import os
import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from math import prod
from pathlib import Path

from numpy.lib import format as npy

from ..._runtime.arrays import Array
from ..._runtime.calls import public_call
from ..arguments import SampleTime, check_dt
from ..sparse_system import SparseStateSpace
from .mat import open_mat
from .matlab_objects import DSSDATA, LTI_KINDS, load_object
from .matrix_market import find_set
from .roles import by_role, read_model, warn_of_timing
from .variables import (
    DamagedFileError,
    MatlabObject,
    OldObject,
    Opaque,
    Stored,
    Struct,
    Variables,
    damage_of,
)

# Structs are searched to this depth, since those of an HDF5 file can form a ring.
_DEEPEST = 8
_OBJECT_REMEDIES = {
    "sparss": "run [A, B, C, D, E, Ts] = sparssdata({}) and save these",
    "mechss": "run [M, E, K, B, F, G, D, Ts] = mechssdata({}); C = [F, G]; and save M, "
    "E, K, B, C, D and Ts",
    **dict.fromkeys(
        ("frd", "idfrd", "genfrd"),
        "run [H, w, Ts] = frdata(chgFreqUnit({}, 'rad/s')) and save these, since w "
        "comes in the object's FrequencyUnit. They are samples, so fit a model to "
        "them, with loewner_realization(control.frd(H, w, Ts))",
    ),
}
_REMEDY = "save it again with numpy.savez"


@public_call
def load_system(
    path: str | os.PathLike[str], *, dt: SampleTime = 0, variable: str | None = None
) -> SparseStateSpace:
    """Read a model from a MAT file, a NumPy archive or a Matrix Market set.

    The file holds A, B and C, and perhaps D and E; or M, K, B and C for the model
    M q'' + D q' + K q = B u, y = C q, whose damping may be named D or E. Names may be
    in either case, and the matrices may be fields of a struct. With mat-io, a MAT file
    may hold a MATLAB ss, tf or zpk object instead.

    Parameters
    ----------
    path : str or path-like
        A ``.mat`` file (version 7.3 needs h5py) or an ``.npz`` file. For a Matrix
        Market set such as ``rail.A``, ``rail.B``, ... or ``rail_A.mtx``, ...,
        any member or the common stem; members may be compressed.
    dt : float, True or None, optional
        The time base, as in python-control. The default, 0, is continuous time, or a
        MATLAB object's own sample time.
    variable : str, optional
        The struct or object to read, such as ``"results.plant"``, if there are several.

    Returns
    -------
    SparseStateSpace
        The model, named after the file. A second-order model has the states (q, q').

    Raises
    ------
    FileNotFoundError
        If there is no such file or set.
    ValueError
        If the file holds no complete, real model; the message says what it holds. Also
        if it is damaged, or a matrix has over 20 million rows or 500 million entries.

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
    path, dt = Path(path).expanduser(), check_dt(dt)
    stem, opened = _open(path)
    name = stem.replace(".", "_") or None
    with opened as variables:
        try:
            scopes = dict(_scopes(variables, variable))
            place = _chosen(scopes, variable)
            if kind := _object_kinds(scopes).get(place):
                return load_object(path, place, kind, name, dt)
            system = read_model(scopes[place], path.name, name, dt)
            for outer, scope in scopes.items():
                if not outer or f"{place}.".startswith(f"{outer}."):
                    warn_of_timing(scope, path, outer, dt)
        except DamagedFileError:
            raise
        except (TypeError, ValueError) as error:
            raise ValueError(f"{path.name}: {error}") from None
    return system


def _open(path: Path) -> tuple[str, AbstractContextManager[Variables]]:
    if reader := {".mat": open_mat, ".npz": open_npz}.get(path.suffix.lower()):
        if not path.is_file():
            raise FileNotFoundError(f"there is no file {path}")
        return path.stem, reader(path)
    stem, variables = find_set(path)
    return stem, nullcontext(variables)


def _scopes(
    variables: Variables, variable: str | None, place: str = ""
) -> Iterator[tuple[str, Variables]]:
    """Yield the file and its structs by their places, until one holds a model."""
    yield place, variables
    is_found = variable is None and _completeness(variables) == 2
    if is_found or place.count(".") > _DEEPEST:
        return
    for name, value in variables.items():
        if isinstance(value, Struct):
            yield from _scopes(value.read(), variable, f"{place}.{name}".lstrip("."))


def _completeness(variables: Variables) -> int:
    """Return 1 for a model's dynamics, and 2 if its inputs are there too."""
    names = by_role(variables)
    roles = {role for role in names if isinstance(variables[names[role]], Stored)}
    if not ("A" in roles or {"M", "K"} <= roles):
        return 0
    return 2 if "B" in roles else 1


def _object_kinds(scopes: dict[str, Variables]) -> dict[str, str]:
    return {
        f"{place}.{name}".lstrip("."): value.kind
        for place, scope in scopes.items()
        for name, value in scope.items()
        if isinstance(value, MatlabObject) and value.kind in LTI_KINDS
    }


def _chosen(scopes: dict[str, Variables], variable: str | None) -> str:
    """Return the place of the model: matrices, or an object, or part of a model."""
    whole = [place for place in scopes if _completeness(scopes[place]) == 2]
    partial = [place for place in scopes if _completeness(scopes[place]) == 1]
    objects = list(_object_kinds(scopes))
    if variable is not None:
        if variable not in (everything := whole + objects + partial):
            found = ", ".join(filter(None, everything)) or "none"
            raise ValueError(
                f"there is no model in a variable {variable!r}; the structs and "
                f"objects that hold one are: {found}"
            )
        return variable
    if len(places := whole or objects or partial[-1:]) > 1:
        raise ValueError(
            f"found several models, in {', '.join(places)}; choose one, as with "
            f"variable={places[0]!r}"
        )
    if not places:
        raise ValueError(_no_model(scopes))
    return places[0]


def _no_model(scopes: dict[str, Variables]) -> str:
    for place, scope in scopes.items():
        for field, value in scope.items():
            name = f"{place}.{field}".lstrip(".")
            if isinstance(value, MatlabObject | OldObject) and value.kind != "string":
                remedy = _OBJECT_REMEDIES.get(value.kind, DSSDATA).format(name)
                if isinstance(value, OldObject):
                    return (
                        f"found {name}, a MATLAB {value.kind} object of the kind that "
                        f"Octave and early MATLAB save; there, {remedy}"
                    )
                return (
                    f"found {name}, a MATLAB {value.kind} object, but only ss, tf and "
                    f"zpk can be read; in MATLAB, {remedy}"
                )
            if isinstance(value, Opaque) and "object" in value.description:
                return f"found {name}, {value.description}; {value.remedy}"
    variables = scopes[""]
    if isinstance(A := variables.get("A"), Stored) and A.size == 0:
        return (
            "A is empty, so the model is a gain; build it as control.ss([], [], [], D)"
        )
    return (
        f"found {', '.join(sorted(variables)) or 'no variables'}, but a model needs "
        "A, B and C, or M, K, B and C; save the matrices under these names"
    )


@contextmanager
def open_npz(path: Path) -> Iterator[Variables]:
    def read(member: zipfile.ZipInfo) -> Array:
        with damage_of(path, _REMEDY), archive.open(member) as file:
            return npy.read_array(file, allow_pickle=False)

    def describe(member: zipfile.ZipInfo) -> Stored | Opaque:
        with archive.open(member) as file:
            is_first = npy.read_magic(file) == (1, 0)
            header = (
                npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            )
            shape, _, kind = header(file)
            room = member.file_size - file.tell()
        if kind.hasobject:
            return Opaque(
                "a pickled object, which is unsafe to load",
                "save dense arrays, or keep sparse ones with scipy.io.savemat",
            )
        if prod(shape) * kind.itemsize != room:
            raise ValueError(f"{member.filename} does not match its own header")
        is_numeric = kind.kind in "biufc"
        return Stored(shape, partial(read, member)) if is_numeric else Opaque("text")

    with damage_of(path, _REMEDY):
        archive = zipfile.ZipFile(path)
    with archive:
        with damage_of(path, _REMEDY):
            variables: Variables = {}
            for member in archive.infolist():
                # Opening compares the member's two copies of its name.
                archive.open(member).close()
                if member.filename.endswith(".npy"):
                    variables[member.filename[:-4]] = describe(member)
        yield variables
