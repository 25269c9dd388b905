"""`SparseStateSpace`: the models that python-control cannot hold."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any, TypeAlias, overload

import control
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from .._models.sparse import descriptor
from .._models.sparse.pencil import Pencil
from .._models.sparse.solvers import SingularMatrixError, Solver
from .._models.sparse.structure import Structure, with_supports
from .._runtime.calls import public_call
from . import matrices
from .arguments import Matrix, Order, SampleTime, check_dt, check_name
from .signals import Signature

_MOST_DENSE_STATES = 20_000
# A conversion holds about four n x n arrays at once.
_BYTES_PER_ENTRY = 32

_Signals: TypeAlias = Order | str | slice | Iterable[Order | str]


class SparseStateSpace:
    """A large linear model E x' = A x + B u, y = C x + D u, with sparse A and E.

    It is indexed ``sys[output, input]`` and evaluated ``sys(s)`` as a
    `control.StateSpace` is. The matrices are copied.

    Parameters
    ----------
    A : sparse matrix or array_like
        The n x n dynamics matrix, in any SciPy format.
    B : sparse matrix or array_like
        The n x m input matrix, or a vector for one input.
    C : sparse matrix or array_like
        The p x n output matrix, or a vector for one output.
    D : array_like, optional
        The p x m feedthrough; zero by default.
    E : sparse matrix or array_like, optional
        The n x n mass matrix; the identity by default. It may be singular, with
        an index up to 3, if the model is proper.
    dt : float, True or None, optional
        The time base, as in python-control. The default, 0, is continuous time.
    name : str, optional
        The system's name.
    inputs, outputs : str or list of str, optional
        Signal labels; ``u[0]``, ... and ``y[0]``, ... by default.
    solver : callable, optional
        ``solver(matrix)`` takes s E - A as a real or complex CSC array and returns
        an object with a method ``solve(rhs, trans="N")``, as
        `scipy.sparse.linalg.splu` does. `rhs` is 2-D and has the matrix's dtype.
        ``trans="T"`` asks for the plain transpose, and is never passed if A and E
        are symmetric. The default is rslab if that is installed and the model is large,
        and otherwise SuperLU.

    Attributes
    ----------
    A, E : scipy.sparse.csc_array
    B, C, D : numpy.ndarray
    nstates, ninputs, noutputs : int
    input_labels, output_labels : list of str

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp
    >>> from control_iha import SparseStateSpace
    >>> n = 1000
    >>> A = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    >>> rod = SparseStateSpace(A, np.eye(n, 1), np.ones(n), name="rod")
    >>> rod
    <SparseStateSpace rod: 1000 states, ['u[0]'] -> ['y[0]'], dt=0>
    >>> print(round(rod(0).real))
    500
    """

    __module__ = "control_iha"
    _is_second_order = False

    def __init__(
        self,
        A: Matrix,
        B: Matrix,
        C: Matrix,
        D: Matrix | None = None,
        *,
        E: Matrix | None = None,
        dt: SampleTime = 0,
        name: str | None = None,
        inputs: str | Sequence[str] | None = None,
        outputs: str | Sequence[str] | None = None,
        solver: Solver | None = None,
    ) -> None:
        self.A = matrices.square_sparse(A, "A")
        n = self.A.shape[0]
        self.E = matrices.square_sparse(sp.eye_array(n) if E is None else E, "E", n)
        self.B, self.C = matrices.input_matrix(B, n), matrices.output_matrix(C, n)
        self.D = matrices.feedthrough_matrix(D, (len(self.C), self.B.shape[1]))
        self.dt = check_dt(dt)
        check_name(name)
        self.name = "sparse" if name is None else name
        self.input_labels = _labels(inputs, "inputs", "u", self.ninputs)
        self.output_labels = _labels(outputs, "outputs", "y", self.noutputs)
        if solver is not None and not callable(solver):
            raise TypeError(
                "solver must be a function that factors a sparse matrix, such as "
                f"scipy.sparse.linalg.splu, not {solver!r}"
            )
        self.solver = solver

    @classmethod
    def from_second_order(
        cls,
        M: Matrix,
        damping: Matrix | None,
        K: Matrix,
        B: Matrix,
        C: Matrix | None = None,
        *,
        C_velocity: Matrix | None = None,
        name: str | None = None,
        inputs: str | Sequence[str] | None = None,
        outputs: str | Sequence[str] | None = None,
        solver: Solver | None = None,
    ) -> SparseStateSpace:
        """Build the model M q'' + damping q' + K q = B u, y = C q + C_velocity q'.

        Reductions factor s^2 M + s damping + K, at half the size of the first-order
        form, and keep definite matrices definite.

        Parameters
        ----------
        M : sparse matrix or array_like
            The n x n mass matrix. A lumped one may have zeros on its diagonal.
        damping : sparse matrix, array_like or None
            Any n x n matrix, gyroscopic terms included. A large model needs some.
        K : sparse matrix or array_like
            The n x n stiffness matrix, which is singular for a free structure.
        B : sparse matrix or array_like
            The n x m matrix of forces, or a vector for one input.
        C : sparse matrix or array_like, optional
            The p x n matrix of displacement outputs, or a vector for one.
        C_velocity : sparse matrix or array_like, optional
            The same for velocities. At least one of the two must be given.
        name : str, optional
            The system's name.
        inputs, outputs : str or list of str, optional
            Signal labels.
        solver : callable, optional
            As for the class, but it is given s^2 M + s damping + K.

        Returns
        -------
        SparseStateSpace
            In continuous time, with the 2 n states (q, q').

        Examples
        --------
        >>> from control_iha import SparseStateSpace
        >>> spring = SparseStateSpace.from_second_order(1, 0.1, 4, 1, 1)
        >>> spring.nstates, float(spring(0).real)
        (2, 0.25)
        """
        _refuse_hysteretic_damping(K)
        M = matrices.square_sparse(M, "M")
        n = M.shape[0]
        K = matrices.square_sparse(K, "K", n, like="M")
        is_none = damping is None or (np.isscalar(damping) and not damping)
        damping = 0 * M if is_none else damping
        damping = matrices.square_sparse(damping, "damping", n, like="M")
        given = {"C": C, "C_velocity": C_velocity}
        present = [key for key in given if given[key] is not None]
        rows = {key: matrices.output_matrix(given[key], n, key) for key in present}
        if len({part.shape for part in rows.values()}) != 1:
            raise ValueError(
                "give C, C_velocity or both, each with a row for every output; fill "
                "the rows that one of them does not have with zeros"
            )
        zeros, identity = 0 * next(iter(rows.values())), sp.eye_array(n)
        system = cls(
            sp.block_array([[None, identity], [-K, -damping]]),
            np.pad(matrices.input_matrix(B, n), ((n, 0), (0, 0))),
            np.hstack([rows.get(key, zeros) for key in given]),
            E=sp.block_diag([identity, M]),
            name=name,
            inputs=inputs,
            outputs=outputs,
            solver=solver,
        )
        system._is_second_order = True
        return system

    @property
    def nstates(self) -> int:
        """The number of states, algebraic ones included."""
        return len(self.B)

    @property
    def ninputs(self) -> int:
        """The number of inputs."""
        return int(self.B.shape[1])

    @property
    def noutputs(self) -> int:
        """The number of outputs."""
        return len(self.C)

    def __repr__(self) -> str:
        return (
            f"<SparseStateSpace {self.name}: {self.nstates} states, "
            f"{self.input_labels} -> {self.output_labels}, dt={self.dt}>"
        )

    def __getitem__(self, key: tuple[_Signals, _Signals]) -> SparseStateSpace:
        """Select outputs and inputs by number, label, slice or list."""
        if not isinstance(key, tuple) or len(key) != 2:
            raise IndexError("index a system as sys[output, input]")
        rows = _indices(key[0], self.output_labels, "output")
        columns = _indices(key[1], self.input_labels, "input")
        selected = SparseStateSpace(
            self.A,
            self.B[:, columns],
            self.C[rows],
            self.D[np.ix_(rows, columns)],
            E=self.E,
            dt=self.dt,
            name=f"{self.name}$indexed",
            solver=self.solver,
            inputs=[self.input_labels[i] for i in columns],
            outputs=[self.output_labels[i] for i in rows],
        )
        selected._is_second_order = self._is_second_order
        return selected

    @overload
    def __call__(
        self, x: complex, squeeze: bool | None = None
    ) -> complex | NDArray[np.complex128]: ...
    @overload
    def __call__(
        self, x: Sequence[complex] | NDArray[Any], squeeze: bool | None = None
    ) -> NDArray[np.complex128]: ...
    @public_call
    def __call__(
        self, x: ArrayLike, squeeze: bool | None = None
    ) -> complex | NDArray[np.complex128]:
        """Evaluate the transfer function, by one factorization a point.

        Parameters
        ----------
        x : complex or 1-D array_like
            Values of s, or of z in discrete time.
        squeeze : bool, optional
            True removes every axis of length one, and False none. By default a SISO
            system has no output and input axes.

        Returns
        -------
        complex or numpy.ndarray
            The response, as outputs x inputs x points; no last axis for a scalar `x`.
        """
        points = matrices.numbers(x, "x")
        if points.ndim > 1:
            raise ValueError(f"x must be a number or 1-D, not of shape {points.shape}")
        given = pencil_of(self)
        structure = self._is_second_order and Structure.within(given)
        pencil = (structure or given).well_scaled()
        response = np.empty((*self.D.shape, points.size), complex)
        for index, point in enumerate(points.ravel()):
            try:
                response[:, :, index] = pencil.response(complex(point))
            except SingularMatrixError:
                raise ValueError(
                    f"s E - A is singular at {point}: that is a pole, unless the "
                    "pencil is singular everywhere; evaluate beside it"
                ) from None
        response = response.reshape(self.D.shape + points.shape)
        if squeeze is None and self.D.size == 1:
            return response[0, 0]
        return response.squeeze()[()] if squeeze else response

    @public_call
    def to_statespace(self) -> control.StateSpace:
        """Convert to a dense `control.StateSpace`.

        If E is regular the states are the same; if not, the algebraic ones are
        eliminated.

        Returns
        -------
        control.StateSpace
            The same transfer function, with the same name, labels and `dt`.

        Raises
        ------
        ValueError
            If the model is improper, or too large: the limit is 20,000 states, and
            less on a machine with under 16 GB of memory.

        Examples
        --------
        >>> from control_iha import SparseStateSpace
        >>> SparseStateSpace([[-2]], [[1]], [[1]], E=[[4]]).to_statespace().A
        array([[-0.5]])
        """
        with descriptor_errors():
            model = descriptor.to_dense(pencil_of(self), _dense_limit())
        return Signature.of(self).statespace(model, self.name)


def _refuse_hysteretic_damping(K: Any) -> None:
    K = K if sp.issparse(K) else np.atleast_2d(matrices.numbers(K, "K"))
    if K.dtype.kind == "c" and abs(K.imag).sum() > 0:
        raise ValueError(
            "K is complex, as with hysteretic (structural) damping, which no real, "
            "causal model has. Use the viscous damping that equals it at the frequency "
            "w that matters most, in rad/s: pass K.real, and add K.imag / w to damping"
        )


def pencil_of(sys: SparseStateSpace) -> Pencil:
    """Return the model's matrices, checked again since they can be assigned to."""
    now = SparseStateSpace(sys.A, sys.B, sys.C, sys.D, E=sys.E)
    return with_supports(Pencil(now.A, now.E, now.B, now.C, now.D, sys.solver))


@contextmanager
def descriptor_errors() -> Iterator[None]:
    """Say in the user's terms why a descriptor model has no state-space form."""
    try:
        yield
    except (descriptor.SingularPencilError, SingularMatrixError):
        raise ValueError(
            "the pencil s E - A is singular for every s, so the model has no transfer "
            "function; look for a redundant equation or an undetermined state, such "
            "as a circuit without a ground"
        ) from None
    except descriptor.TooLargeError as error:
        raise ValueError(
            f"a dense copy of {error.states} states would need about "
            f"{_BYTES_PER_ENTRY * error.states**2 / 2**30:.0f} GiB of memory, and the "
            f"limit here is {_dense_limit()} states; pass the SparseStateSpace itself "
            "to iha_reduce"
        ) from None
    except descriptor.ImproperError:
        raise ValueError(
            "the model is improper: its gain grows without bound with frequency, which "
            "no StateSpace can represent. If it grows like s, give iha_reduce a finite "
            "band=(low, high); otherwise take out the polynomial part, or add the "
            "parasitic terms that make the gain level off"
        ) from None
    except descriptor.UnclassifiedError:
        raise ValueError(
            "could not classify this model with a singular E: rounding errors hide "
            "which poles are infinite, and so whether it is proper. Its index may be "
            "above 3, or E nearly singular as well; set negligible entries of E to "
            "zero, or eliminate the constraints yourself"
        ) from None


def _dense_limit() -> int:
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return _MOST_DENSE_STATES
    fitting = int(np.sqrt(0.8 * memory / _BYTES_PER_ENTRY))
    return min(_MOST_DENSE_STATES, fitting)


def _labels(given: Any, keyword: str, prefix: str, count: int) -> list[str]:
    if given is None or (isinstance(given, Integral) and given == count):
        return [f"{prefix}[{index}]" for index in range(count)]
    labels = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    is_text = all(isinstance(label, str) and "." not in label for label in labels)
    if not is_text or not len(set(labels)) == len(labels) == count:
        raise ValueError(
            f"{keyword} must be {count} different label(s), strings without '.', "
            f"not {given!r}"
        )
    return [str(label) for label in labels]


def _indices(key: Any, labels: list[str], kind: str) -> list[int]:
    everything = range(len(labels))
    if isinstance(key, slice):
        return list(everything[key])
    if isinstance(key, list | tuple | range | np.ndarray):
        return [index for item in key for index in _indices(item, labels, kind)]
    if isinstance(key, str) and key in labels:
        return [labels.index(key)]
    is_number = isinstance(key, Integral) and not isinstance(key, bool)
    if is_number and -len(labels) <= key < len(labels):
        return [everything[key]]
    raise IndexError(f"there is no {kind} {key!r}; the {kind}s are {labels}")
