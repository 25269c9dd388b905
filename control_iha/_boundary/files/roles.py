"""Which of a file's variables are the model's matrices, and which its sample time."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._runtime.calls import warn
from ..._runtime.tolerances import SAME_NUMBER
from .. import matrices
from ..arguments import SampleTime
from ..sparse_system import SparseStateSpace
from .matlab_objects import LTI_KINDS, sample_time_of
from .variables import MatlabObject, OldObject, Opaque, Stored, Struct, Variables

#: A file may declare so many states.
MOST_STATES = 20_000_000
#: The most entries in one matrix of a file.
MOST_NUMBERS = 500_000_000
# A larger delay is not read to see whether it is zero.
_MOST_READ = 10**6
_SAMPLE_TIMES = "ts", "dt", "tsam"


def by_role(variables: Variables) -> dict[str, str]:
    """Return each variable's name under its capitals. Empty matrices do not count.

    A capital wins, as M does over a count m; text in lower case is never a matrix.
    """
    return {
        name.upper(): name
        for name, value in sorted(variables.items(), key=lambda item: item[0].isupper())
        if (value.size if isinstance(value, Stored) else name.isupper())
    }


def read_model(
    variables: Variables, source: str, name: str | None, dt: SampleTime
) -> SparseStateSpace:
    """Return the model, reading nothing until the sizes fit together."""
    found = _Found(variables, source)
    if "A" in found.names:
        A, E, B, C, D = _first_order(found)
        return SparseStateSpace(A, B, C, D, E=E, dt=dt, name=name)
    system = _second_order(found, name)
    system.dt = dt
    return system


class _Found:
    def __init__(self, variables: Variables, source: str) -> None:
        self._variables, self._source = variables, source
        self.names = by_role(variables)

    def stored(self, role: str) -> Stored:
        if role not in self.names:
            hint = " (for a circuit, C is often B.T)" if role == "C" else ""
            raise ValueError(
                f"{role} missing: found only {', '.join(sorted(self.names))}. Add what "
                f"is missing to the file{hint}, or read the matrices yourself and call "
                "SparseStateSpace(A, B, C, E=E)"
            )
        value = self._variables[self.names[role]]
        if not isinstance(value, Stored):
            what = value if isinstance(value, Opaque) else Opaque("not a matrix")
            raise ValueError(f"{role} is {what.description}; {what.remedy}")
        return value

    def shape(self, role: str) -> tuple[int, ...] | None:
        value = self._variables.get(self.names.get(role, ""))
        if not isinstance(value, Stored):
            return None
        return (1, 1, *value.shape)[-max(2, len(value.shape)) :]

    def port_shape(self) -> tuple[int, int]:
        """Return the numbers of outputs and inputs, for a first-order model."""
        n = (self.shape("A") or (1,))[0] or 1
        return self.stored("C").size // n, self.stored("B").size // n

    def read(self, squares: str, others: str) -> list[Any]:
        """Return square matrices of one size, then B, C and D; None if absent."""
        first, n = squares[0], self.stored(squares[0]).shape[:1] or (1,)
        if n[0] > MOST_STATES:
            raise _over_the_limit(f"{first} has {n[0]} rows", MOST_STATES)
        present = [r for r in squares + others if r in self.names or r in "BC"]
        for role in present:
            self._check_size(role, role in squares, first, n[0])
        values = {role: self.stored(role).read() for role in present}
        for role in set(present) & set("DE"):
            self._warn_if_stray(role, values[role])
        return [values.get(role) for role in squares + others]

    def _check_size(self, role: str, is_square: bool, first: str, n: int) -> None:
        stored, shape = self.stored(role), self.shape(role) or ()
        if is_square and shape != (n, n):
            wanted = "square" if role == first else f"{n} x {n} like {first}"
            raise ValueError(f"{role} must be {wanted}, but its shape is {shape}")
        if role in "BC" and not {n, 2 * n if first == "M" else n} & set(shape):
            side = "rows" if role == "B" else "columns"
            raise ValueError(
                f"{role} must have {n} {side} like {first}, but its shape is {shape}"
            )
        # All but the square matrices are held densely.
        is_sparse = is_square and stored.entries is not None
        if (
            count := (stored.entries or 0) if is_sparse else stored.size
        ) > MOST_NUMBERS:
            raise _over_the_limit(f"{role} has {count} entries", MOST_NUMBERS)

    def _warn_if_stray(self, role: str, value: Any) -> None:
        has_capitals = all(self.names[r] == r for r in "BC")
        if self.names[role].islower() and has_capitals and abs(value).max():
            warn(
                f"{self._source} holds {role.lower()} beside matrices named in "
                f"capitals, and it was taken as {role}; rename it to {role} if it is "
                "that matrix, and to something else if it is not"
            )


def _over_the_limit(finding: str, limit: int) -> ValueError:
    return ValueError(
        f"{finding}, and the limit is {limit:,}; if that size is meant, read the "
        "matrices yourself and call SparseStateSpace(A, B, C, E=E)"
    )


def _first_order(found: _Found) -> tuple[Any, ...]:
    has_mass = found.shape("A") == found.shape("M") != (1, 1)
    if has_mass and not {"E", "K"} & set(found.names):
        raise ValueError(
            "found a matrix M beside A, but no E; if M is the mass matrix, rename it "
            "to E, and if not, remove it"
        )
    if not {"B", "C"} <= set(found.names):
        # A fault in A itself says more than what else is missing.
        matrices.square_sparse(found.read("A", "")[0], "A")
    # In a file with both forms of a structure, a D of K's size is the damping.
    is_damping = "M" in found.names and found.shape("D") == found.shape("K") is not None
    if is_damping and found.shape("D") != found.port_shape():
        return *found.read("AE", "BC"), None
    return tuple(found.read("AE", "BCD"))


def _second_order(found: _Found, name: str | None) -> SparseStateSpace:
    role = "E" if "E" in found.names else "D"
    if role not in found.names and found.shape("C") == found.shape("M") != (1, 1):
        raise ValueError(
            "found M, K and a square C but no D, so C may be the damping or the output "
            "matrix; name the damping D and the output matrix C"
        )
    M, K, damping, B, C, *D = found.read("MK" + role, "BCD" if role == "E" else "BC")
    n = found.stored("M").shape[:1] or (1,)
    C, C_velocity = matrices.real_array(C, "C"), None
    if C.shape[-1:] == (2 * n[0],):
        C, C_velocity = np.split(C, 2, axis=-1)
    system = SparseStateSpace.from_second_order(
        M, damping, K, B, C, C_velocity=C_velocity, name=name
    )
    system.D = matrices.feedthrough_matrix(D[0] if D else None, system.D.shape)
    return system


def warn_of_timing(scope: Variables, path: Path, place: str, dt: SampleTime) -> None:
    """`scope` holds the variables at a place in the file, such as "results"."""
    for name, value in scope.items():
        if "delay" in name.lower() and _is_nonzero(value):
            warn(
                f"{path.name} holds {name}, but the model was loaded without any "
                "delay; if it has one, put control.pade in series with the result"
            )
        if isinstance(value, MatlabObject | OldObject) and value.kind in LTI_KINDS:
            inner = f"{place}.{name}".lstrip(".")
            if isinstance(value, OldObject):
                stored = _sample_time_within(value)
            else:
                stored = sample_time_of(path, inner, value.kind)
            unread = "a sample time that could not be read"
            its_time = unread if stored is None else f"Ts = {stored:g}"
            what = f"{inner}, a {value.kind} object with {its_time}"
            is_in_conflict = not dt if stored is None else _contradicts(stored, dt)
        elif (stored := _sample_time(name, value)) is not None:
            what, is_in_conflict = f"{name} = {stored}", _contradicts(stored, dt)
        else:
            continue
        if is_in_conflict:
            loaded = f"with dt={dt}" if dt else "in continuous time"
            warn(
                f"{path.name} holds {what}, but was loaded {loaded}; if that is its "
                "sample time, pass it as dt"
            )


def _contradicts(stored: float, dt: SampleTime) -> bool:
    """Whether sample times differ. A negative one stands for any discrete time."""
    if stored and dt:
        is_known = stored > 0 and dt is not True
        return is_known and not np.isclose(stored, float(dt), SAME_NUMBER, 0)
    return bool(stored) != bool(dt)


def _sample_time(name: str, value: object) -> float | None:
    if name.lower() in _SAMPLE_TIMES and isinstance(value, Stored) and value.size == 1:
        return float(value.read().sum().real)
    return None


def _sample_time_within(lti: OldObject) -> float | None:
    """Return the sample time in an object, or in those of its parent classes."""
    for name, value in lti.read().items():
        found = _sample_time(name, value)
        if isinstance(value, OldObject):
            found = _sample_time_within(value)
        if found is not None:
            return found
    return None


def _is_nonzero(value: object) -> bool:
    if isinstance(value, Struct):
        fields = value.read().values()
        return any(_is_nonzero(field) for field in fields if isinstance(field, Stored))
    if not isinstance(value, Stored) or value.size == 0:
        return False
    return value.size > _MOST_READ or bool(np.abs(value.read()).max())
