"""Seeded structures, each in its clean form and as a finite-element program exports it.

A form changes how the structure is held, numbered, measured or printed, and not what
it does. Forms that do change it, such as a spinning rotor, are their own clean form in
other units.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla
import skfem
from numpy.random import Generator
from numpy.typing import NDArray
from skfem.helpers import dd, ddot, dot, trace
from skfem.models.elasticity import lame_parameters, linear_elasticity

from control_iha import SparseStateSpace


class Body(NamedTuple):
    """A free body, the unknowns at its support, and which unknowns are rotations."""

    M: Any
    K: Any
    support: NDArray
    is_rotation: NDArray
    force: int
    sensor: int


@dataclass(frozen=True)
class Matrices:
    """M q'' + damping q' + K q = b u, y = c q. Its error is in multiples of `unit`."""

    M: Any
    damping: Any
    K: Any
    b: NDArray
    c: NDArray
    unit: float = 1.0

    @property
    def system(self) -> SparseStateSpace:
        return SparseStateSpace.from_second_order(
            self.M, self.damping, self.K, self.b, self.c
        )

    def changed(self, change: Callable[[Any], Any], ports: Callable) -> "Matrices":
        parts = (sp.csc_array(change(p)) for p in (self.M, self.damping, self.K))
        return Matrices(*parts, ports(self.b), ports(self.c), self.unit)

    def only(self, kept: NDArray) -> "Matrices":
        return self.changed(lambda part: part[kept][:, kept], lambda port: port[kept])

    def padded(self, count: int) -> "Matrices":
        """Add unknowns that have no entries yet."""
        return self.changed(
            lambda part: sp.block_diag([part, sp.csc_array((count, count))]),
            lambda port: np.pad(port, (0, count)),
        )

    def response(self, omega: NDArray) -> NDArray:
        """Solve at each frequency, with rows and columns of unit size."""
        scales = np.ones(len(self.b))
        for _ in range(12):
            S = sp.diags_array(scales)
            scales /= np.sqrt(abs(S @ self.K @ S).max(axis=1).toarray().ravel())
        scales = np.exp2(np.round(np.log2(scales)))
        S = sp.diags_array(scales)
        even = self.changed(lambda part: S @ part @ S, lambda port: scales * port)
        matrices = (even.K + s * even.damping + s * s * even.M for s in 1j * omega)
        return np.array([even.c @ sla.splu(P).solve(even.b + 0j) for P in matrices])


class Export(NamedTuple):
    """`first` is the clean form's lowest elastic frequency, in the export's units."""

    clean: Matrices
    exported: Matrices
    first: float
    is_free: bool = False


def beam_matrices(
    lengths: NDArray, rigidity: float = 50.0, density: float = 1.0
) -> tuple[Any, Any]:
    """Return M and K of Hermite elements, with a deflection and a slope a node."""
    h = np.asarray(lengths)[:, None, None]
    powers = np.add.outer([0, 1, 0, 1], [0, 1, 0, 1])
    mass = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    springs = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    first = 2 * np.arange(len(h))[:, None, None]
    places = tuple((first + axis).ravel() for axis in np.indices((4, 4)))
    return tuple(
        sp.csc_array(((np.array(table) * h**powers * size).ravel(), places))
        for table, size in ((mass, density * h / 420), (springs, rigidity / h**3))
    )


def beam(rng: Generator, elements: int | None = None) -> Body:
    elements = elements or int(rng.integers(12, 50))
    shares = rng.uniform(1, 1 + rng.choice([0, 0.5]), elements)
    sizes = 10 ** rng.uniform([-0.5, 1, -0.5], [0.5, 4, 1])
    M, K = beam_matrices(sizes[0] * shares / shares.sum(), *sizes[1:])
    force, sensor = 2 * (elements - rng.integers(elements // 2, size=2))
    return Body(M, K, np.arange(2), np.arange(M.shape[0]) % 2 == 1, force, sensor)


def plate(rng: Generator) -> Body:
    """Return a thin steel plate in Morley's elements, to be held along one edge."""
    sides, thickness = rng.uniform([0.4, 0.15], [0.8, 0.3]), rng.uniform(2e-3, 8e-3)
    counts = rng.integers([5, 3], [10, 6])
    mesh = skfem.MeshTri.init_tensor(*map(np.linspace, (0, 0), sides, counts))
    basis = skfem.Basis(mesh, skfem.ElementTriMorley())

    def bending(u: Any, v: Any, _: Any) -> Any:
        curvatures = 0.7 * ddot(dd(u), dd(v)) + 0.3 * trace(dd(u)) * trace(dd(v))
        return 210e9 * thickness**3 / (12 * 0.91) * curvatures

    M, K = (
        _symmetrised(skfem.BilinearForm(form).assemble(basis))
        for form in (lambda u, v, _: 7850 * thickness * u * v, bending)
    )
    is_rotation = np.isin(np.arange(basis.N), basis.facet_dofs)
    ports = rng.choice(basis.nodal_dofs[0, mesh.p[0] > sides[0] / 2], 2)
    return Body(M, K, basis.get_dofs(lambda x: x[0] == 0).all(), is_rotation, *ports)


def solid(rng: Generator) -> Body:
    """Return a steel block in trilinear bricks, to be held on one face."""
    sides = rng.uniform([0.2, 0.05, 0.02], [0.5, 0.15, 0.05])
    counts = rng.integers([5, 2, 2], [10, 4, 4])
    mesh = skfem.MeshHex.init_tensor(*map(np.linspace, (0, 0, 0), sides, counts))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHex1()), intorder=2)
    forms = (
        skfem.BilinearForm(lambda u, v, _: 7850 * dot(u, v)),
        linear_elasticity(*lame_parameters(210e9, 0.3)),
    )
    M, K = (_symmetrised(form.assemble(basis)) for form in forms)
    ports = rng.choice(basis.nodal_dofs[2, mesh.p[0] > sides[0] / 2], 2)
    support = basis.nodal_dofs[:, mesh.p[0] == 0].ravel()
    return Body(M, K, support, np.zeros(basis.N, bool), *ports)


def _symmetrised(matrix: Any) -> Any:
    return sp.csc_array((matrix + matrix.T) / 2)


def _loose(body: Body) -> NDArray:
    return np.setdiff1d(np.arange(len(body.is_rotation)), body.support)


def _frequencies(M: Any, K: Any, shift: float = 0.0) -> NDArray:
    """Return the lowest natural frequencies."""
    if M.shape[0] > 400:
        squares = sla.eigsh(K, 8, M, sigma=-shift, v0=np.ones(M.shape[0]))[0]
    else:
        compliances = la.eigvalsh(M.toarray(), (K + shift * M).toarray())
        squares = 1 / compliances[-8:] - shift
    return np.sqrt(np.sort(abs(squares)))


def damped(body: Body, rng: Generator) -> tuple[Matrices, float]:
    """Return the free body with Rayleigh damping, and its first frequency once held."""
    loose, ports = _loose(body), np.zeros((2, len(body.is_rotation)))
    ports[[0, 1], [body.force, body.sensor]] = 1
    first = _frequencies(*(part[loose][:, loose] for part in (body.M, body.K)))[0]
    by_mass, by_stiffness = 10 ** rng.uniform([-2, -3.3], [-1, -2.3])
    damping = by_mass * first * body.M + by_stiffness / first * body.K
    return Matrices(body.M, damping, body.K, *ports), first


def _at_support(body: Body, values: Any) -> Any:
    diagonal = np.zeros(len(body.is_rotation))
    diagonal[body.support] = values
    return sp.diags_array(diagonal)


def penalty(body: Body, rng: Generator) -> Export:
    free, first = damped(body, rng)
    size = rng.choice([1e36, body.K.max() * 10 ** rng.uniform(6, 28)])
    springs = _at_support(body, size)
    # Rayleigh damping may have been formed before the support was added, or after.
    damping = free.damping + rng.choice([0, 1e-3 / first]) * springs
    held = replace(free, K=free.K + springs, damping=damping)
    return Export(free.only(_loose(body)), held, first)


def unit_diagonal(body: Body, rng: Generator) -> Export:
    """Clear the support's rows, and maybe its columns, and put 1 on the diagonal."""
    free, first = damped(body, rng)
    ones = _at_support(body, 1.0)
    rows = sp.eye_array(len(free.b)) - ones
    columns = rows if rng.integers(2) else rows + ones
    held = free.changed(lambda part: rows @ part @ columns, lambda port: port)
    held = replace(held, K=held.K + ones, M=held.M + rng.integers(2) * ones)
    return Export(free.only(_loose(body)), held, first)


def multipliers(body: Body, rng: Generator) -> Export:
    free, first = damped(body, rng)
    n, count = len(free.b), len(body.support)
    # Any independent combinations of the support's unknowns hold it as well.
    mixing = sp.eye_array(count) + rng.choice([0, 0.5]) * sp.eye_array(count, k=1)
    G = 10 ** rng.uniform(-3, 3) * mixing @ sp.eye_array(n, format="csr")[body.support]
    K = sp.block_array([[free.K, G.T], [G, None]], format="csc")
    return Export(free.only(_loose(body)), replace(free.padded(count), K=K), first)


def soft_suspension(body: Body, rng: Generator, softest: float = 20) -> Export:
    """Hang the body on springs, 3 to `softest` times below its first mode if held."""
    free, first = damped(body, rng)
    springs = (
        first / np.exp(rng.uniform(*np.log([3, softest])))
    ) ** 2 * body.M.diagonal()
    hung = replace(free, K=free.K + sp.diags_array(springs * ~body.is_rotation))
    return Export(hung, hung, first / softest)


def stiff_link(
    body: Body, rng: Generator, decades: tuple[float, float] = (3, 4.5)
) -> Export:
    """Put a mass on the sensor's node by a spring that rings so many decades up."""
    free, first = damped(body, rng)
    clean, node = free.only(_loose(body)), free.c[_loose(body)]
    mass = rng.uniform(0.02, 0.2) * body.M.diagonal()[~body.is_rotation].sum()
    stretch = sp.csc_array(np.append(node, -1)[None])
    spring = mass * (10 ** rng.uniform(*decades) * first) ** 2
    linked = clean.padded(1)
    linked = replace(
        linked,
        M=linked.M + sp.diags_array(np.append(0 * node, mass)),
        K=linked.K + spring * stretch.T @ stretch,
    )
    clean = replace(clean, M=clean.M + sp.diags_array(mass * node))
    return Export(clean, linked, first / 2)


def tiny_rotary_inertias(body: Body, rng: Generator) -> Export:
    masses = body.M.diagonal() * ~body.is_rotation
    tiny = 10 ** rng.uniform(-20, -8) * body.M.diagonal() * body.is_rotation
    free, first = damped(body._replace(M=sp.diags_array(masses).tocsc()), rng)
    loose = _loose(body)
    lumped = replace(free, M=sp.diags_array(masses + tiny).tocsc())
    return Export(free.only(loose), lumped.only(loose), first)


def fine_mesh(_: Body, rng: Generator, factors: tuple[int, int] = (2, 8)) -> Export:
    """Return one beam in 40 elements, and in some times as many."""
    factor, sizes = int(rng.integers(*factors)), 10 ** rng.uniform([1, -0.5], [4, 1])
    force, sensor = 40 - rng.integers(20, size=2)
    seed, forms = rng.integers(2**32), []
    for split in (1, factor):
        M, K = beam_matrices(np.full(40 * split, 1 / (40 * split)), *sizes)
        is_rotation = np.arange(M.shape[0]) % 2 == 1
        body = Body(
            M, K, np.arange(2), is_rotation, 2 * split * force, 2 * split * sensor
        )
        free, first = damped(body, np.random.default_rng(seed))
        forms.append(free.only(_loose(body)))
    return Export(*forms, first)


def piezoelectric(body: Body, rng: Generator) -> Export:
    """Add open electrodes, whose voltages are unknowns with negative stiffness."""
    free, first = damped(body, rng)
    held, count = free.only(_loose(body)), int(rng.integers(1, 4))
    places = rng.choice(len(held.b), (2, count), replace=False)
    picks = sp.eye_array(len(held.b), format="csc")
    patches = (picks[:, places[0]] - picks[:, places[1]]).toarray()
    compliances = np.diag(patches.T @ sla.splu(held.K).solve(patches))
    capacitance = 10 ** rng.uniform(-9, -6)
    coupling = patches * np.sqrt(rng.uniform(0.01, 0.3) * capacitance / compliances)
    opened = sp.csc_array(coupling @ coupling.T / capacitance)
    clean, coupled = replace(held, K=held.K + opened), held.padded(count)
    blocks = [[held.K, coupling], [coupling.T, -capacitance * sp.eye_array(count)]]
    coupled = replace(coupled, K=sp.block_array(blocks, format="csc"))
    if rng.integers(2):
        voltage = np.eye(len(coupled.b))[-1]
        clean = replace(clean, c=coupling[:, -1] / capacitance)
        coupled = replace(coupled, c=voltage)
    return Export(clean, coupled, first)


def rotor(body: Body, rng: Generator) -> Export:
    """Couple two planes by gyroscopic terms, and by stiffness short of whirl."""
    free, first = damped(body, rng)
    plane, turn = free.only(_loose(body)), np.array([[0, 1], [-1, 0]])
    spin, whirl = rng.choice([0, 0.1, 0.3]) * first, rng.choice([0, 0.3, 0.6])
    both = plane.changed(
        lambda part: sp.block_diag([part, part]), lambda port: np.append(port, 0 * port)
    )
    both = replace(
        both,
        damping=sp.csc_array(both.damping + spin * sp.kron(turn, plane.M)),
        K=sp.csc_array(both.K + whirl * 0.01 * first**2 * sp.kron(turn, plane.M)),
    )
    return Export(both, both, first / 2)


def printed(body: Body, rng: Generator) -> Export:
    """Leave the body free, and keep 7 or 9 digits of its matrices."""
    free, first = damped(body, rng)
    digits, viscosity = rng.choice([7, 9]), 10 ** rng.uniform(-3.3, -2.7) / first

    def rounded(matrix: Any) -> Any:
        matrix = matrix.copy()
        matrix.data = np.array([float(f"{x:.{digits - 1}e}") for x in matrix.data])
        return matrix

    M, K = rounded(body.M), rounded(body.K)
    frequencies = _frequencies(body.M, body.K, first**2)
    return Export(
        replace(free, damping=viscosity * body.K),
        replace(free, M=M, damping=viscosity * K, K=K),
        frequencies[frequencies > first / 10][0],
        is_free=True,
    )


def in_other_units(export: Export, rng: Generator) -> Export:
    """Renumber the unknowns, in SI, in mm and tonnes, or shrunk to a micro device."""
    mass, rate = [(1, 1), (1e-3, 1), (1e-12, 1e4)][rng.integers(3)]
    shuffled = export.exported.only(rng.permutation(len(export.exported.b)))
    M, damping, K = (
        mass * rate**power * part
        for power, part in enumerate((shuffled.M, shuffled.damping, shuffled.K))
    )
    scaled = replace(shuffled, M=M, damping=damping, K=K, unit=1 / (mass * rate**2))
    return export._replace(exported=scaled, first=rate * export.first)


class Form(NamedTuple):
    """Where rounding limits the accuracy, `orders` asks for no more than can be had."""

    export: Callable[[Body, Generator], Export]
    bodies: tuple[Callable[[Generator], Body], ...] = (beam, plate, solid)
    orders: range = range(3, 11)


FORMS = {
    "penalty supports": Form(penalty),
    "unit diagonals": Form(unit_diagonal),
    "Lagrange multipliers": Form(multipliers),
    "soft suspensions": Form(soft_suspension, orders=range(2, 6)),
    "stiff links": Form(stiff_link, orders=range(2, 7)),
    "tiny rotary inertias": Form(tiny_rotary_inertias, (beam, plate)),
    "fine meshes": Form(fine_mesh, (beam,), range(1, 4)),
    "piezoelectric voltages": Form(piezoelectric),
    "rotors": Form(rotor),
    "free, printed to 7 or 9 digits": Form(printed, orders=range(3, 7)),
}
#: Forms whose entries often cannot hold the accuracy, so that a warning is right.
BEYOND_THE_DIGITS = {
    "beams of 400 to 2,000 elements": Form(
        partial(fine_mesh, factors=(10, 51)), (beam,)
    ),
    "links that ring 5 to 7 decades up": Form(partial(stiff_link, decades=(5, 7))),
    "suspensions up to 1,000 times softer": Form(partial(soft_suspension, softest=1e3)),
    "printed, at high orders": Form(printed, orders=range(8, 15)),
}


def draw(name: str, seed: int) -> tuple[Export, int]:
    """Return a structure in one of the forms, and an order to reduce it to."""
    forms = FORMS | BEYOND_THE_DIGITS
    rng = np.random.default_rng([list(forms).index(name), seed])
    export, bodies, orders = forms[name]
    made = export(bodies[seed % len(bodies)](rng), rng)
    return in_other_units(made, rng), int(rng.choice(orders))
