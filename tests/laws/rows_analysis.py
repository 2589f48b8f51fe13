"""Rows for what is read from a state."""

import itertools
import math
from collections import Counter
from functools import reduce

import numpy as np
import scipy.linalg
from laws.models import dag
from laws.table import as_state, row

import lfops as lf

ANGLES = np.array([0.3, 1.4, 2.5]), np.array([0.2, 2.0])
POINTS = np.array([0.1 + 0.3j, -0.7, 0.4 - 0.9j])
ROOTS = 1e-7
"""The square root of an eigenvalue that should be zero is the root of its rounding."""


def of_hermitian(f, A):
    values, vectors = np.linalg.eigh(A)
    return (vectors * f(values)) @ dag(vectors)


def eigenspaces(A):
    """The projector of each eigenvalue."""
    values, vectors = np.linalg.eigh(A)
    values = values.round(10) + 0.0
    return {x: vectors[:, values == x] @ dag(vectors[:, values == x]) for x in np.unique(values)}


def entropy(rho):
    values = np.linalg.eigvalsh(rho)
    return -sum(p * np.log(p) for p in values if p > 0)


def root(rho):
    return of_hermitian(lambda p: np.sqrt(np.where(p > 1e-15, p, 0)), rho)


def trace_norm(A):
    return scipy.linalg.svdvals(A).sum()


def quantum_fisher(rho, G):
    p, vectors = np.linalg.eigh(rho)
    sums = np.maximum(p[:, None] + p, 1e-14)
    return 2 * np.sum(abs(dag(vectors) @ G @ vectors) ** 2 * (p[:, None] - p) ** 2 / sums)


def negativity(rho, first):
    second = len(rho) // first
    transposed = rho.reshape(first, second, first, second).swapaxes(0, 2).reshape(rho.shape)
    return (trace_norm(transposed) - 1) / 2


def concurrence(pair):
    flip = np.kron(*[np.array([[0, -1j], [1j, 0]])] * 2)
    values = scipy.linalg.svdvals(root(pair) @ flip @ root(pair).conj())
    return max(0, values[0] - values[1:].sum())


def squeezing(rho, spin, N):
    """Wineland's and Kitagawa's."""
    mean = np.array([np.trace(J @ rho).real for J in spin])
    second = np.array([[np.trace(A @ B @ rho).real for A in spin] for B in spin])
    normal = scipy.linalg.null_space(mean[None])
    variance = np.linalg.eigvalsh(normal.T @ second @ normal)[0]
    return N * variance / (mean @ mean), 4 * variance / N


def total_spins(spin):
    squares = eigenspaces(sum(J @ J for J in spin))
    return {round((1 + 4 * square) ** 0.5 - 1) / 2: P for square, P in squares.items()}


def dicke_chances(rho, spin, axis=(0, 0, 1)):
    """P(j, m), with m along an axis."""
    projections = eigenspaces(sum(x * J for x, J in zip(axis, spin, strict=True)))
    pairs = itertools.product(total_spins(spin).items(), projections.items())
    return {(j, m): np.trace(P @ Q @ rho) for (j, P), (m, Q) in pairs if abs(m) <= j}


def on_the_sphere(rho, spin, kernel):
    def value(theta, phi):
        axis = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
        return sum(p * kernel(j, m) for (j, m), p in dicke_chances(rho, spin, axis).items())

    return [[value(theta, phi) / (4 * np.pi) for phi in ANGLES[1]] for theta in ANGLES[0]]


def husimi_kernel(j, m):
    return (2 * j + 1) * (m == j)


def wigner_kernel(j, m):
    """The diagonals of the multipoles T_k0 are the orthonormal polynomials in m."""
    multipoles = np.linalg.qr(np.vander(np.arange(-j, j + 1), increasing=True))[0]
    multipoles *= np.sign(multipoles[-1])
    return multipoles[round(j + m)] @ np.sqrt((2 * j + 1) * (2 * np.arange(2 * j + 1) + 1))


def displaced_chances(field):
    """For each of the `POINTS`, the photon distribution about it."""
    a, wide = np.diag(np.sqrt(range(1, 50)), 1), np.pad(field, (0, 50 - len(field)))
    shifts = (scipy.linalg.expm(alpha * a.T - np.conj(alpha) * a) for alpha in POINTS)
    return np.array([np.diag(dag(D) @ wide @ D) for D in shifts])


def in_order(key, atoms, labels):
    """Numbers for each level, or each pair of levels, in the order of ``labels``."""
    order = [atoms.levels.index(label) for label in labels]
    table = np.reshape(key, (atoms.M, -1))[order]
    return tuple((table[:, order] if table.shape[1] > 1 else table).ravel().tolist())


def occupation_table(matrix, N, M):
    """The sum of the entries that have the same numbers of emitters in each |i⟩⟨j|."""
    table, words = Counter(), list(itertools.product(range(M), repeat=N))
    for (x, ket), (y, bra) in itertools.product(enumerate(words), repeat=2):
        numbers = np.bincount(M * np.array(ket) + bra, minlength=M * M)
        table[tuple(numbers.tolist())] += matrix[x, y]
    return dict(table)


def diagram_chances(rho, N, M, J):
    """The Casimir operator Σ J_pq J_qp tells the diagrams of a few emitters apart."""
    casimir = eigenspaces(sum(J(p, q) @ J(q, p) for p in range(M) for q in range(M)))
    shapes = itertools.combinations_with_replacement(range(N, -1, -1), M)
    return {
        shape: np.trace(casimir[sum(x * (x + M - 1 - 2 * k) for k, x in enumerate(shape))] @ rho)
        for shape in shapes
        if sum(shape) == N
    }


def spelled_back(matrix, spell, M, k):
    """A matrix on k emitters, by its overlaps with products of the plain |p⟩⟨q|."""
    units = [spell(x) for x in np.eye(M * M).reshape(-1, M, M)]
    return [np.vdot(reduce(np.kron, some), matrix) for some in itertools.product(units, repeat=k)]


def unspelled(matrix, M, k):
    return spelled_back(matrix, lambda x: x, M, k)


row(
    "expect",
    lambda rho, X, A: [lf.expect(op, rho) for op in (X, A)],
    lambda rho, X, A: [np.trace(op @ rho) for op in (X, A)],
    size=1,
    weight=1,
)
row(
    "expect: a product that reaches the cutoff",
    lambda rho, A: lf.expect(A @ A.dag(), [rho, rho]),
    lambda rho, A: [np.trace(A @ dag(A) @ rho)] * 2,
    size=2,
    weight=1,
)
row("entropy", lambda rho: lf.entropy(rho), entropy)
row("purity", lambda rho: lf.purity(rho), lambda rho: np.trace(rho @ rho))
row(
    "eigenvalues Eigenvalues Eigenvalues.values Eigenvalues.multiplicities",
    lambda rho: lf.eigenvalues(rho),
    lambda rho: np.linalg.eigvalsh(rho)[::-1][:4],
    lambda result: result.values.repeat(result.multiplicities.round().astype(int))[:4],
)
row(
    "fidelity",
    lambda rho, sigma: lf.fidelity(rho, sigma),
    lambda rho, sigma: trace_norm(root(rho) @ root(sigma)),
    tol=ROOTS,
)
row(
    "trace_distance",
    lambda rho, sigma: lf.trace_distance(rho, sigma),
    lambda rho, sigma: trace_norm(rho - sigma) / 2,
)
row(
    "fisher_information",
    lambda rho, X: lf.fisher_information(rho, X),
    lambda rho, X: quantum_fisher(rho, X),
    size=2,
)
row(
    "check_state StateCheck",
    lambda rho, sigma, weight: lf.check_state(2.5 * rho - weight * sigma),
    lambda rho, sigma: (1.5, (trace_norm(2.5 * rho - sigma) - 1.5) / 2),
    lambda result, weight: (
        1 + math.copysign(result.trace_error, weight - 0.5),
        result.negative_weight,
    ),
    weight=1,
    tol=1e-7,  # a trace of 1e-8 is read from its distance to 1
)
row(
    "mutual_information",
    lambda rho, atoms, other: lf.mutual_information(rho, atoms, other),
    lambda rho, keep, N, dims: (
        entropy(keep(rho, range(N))) + entropy(keep(rho, range(N, len(dims)))) - entropy(rho)
    ),
)
row(
    "mutual_information: of two emitters",
    lambda rho, group: lf.mutual_information(rho, (group, 1), (group, 1)),
    lambda rho, keep: 2 * entropy(keep(rho, [0])) - entropy(keep(rho, [0, 1])),
)
row(
    "negativity",
    lambda rho, atoms, other: lf.negativity(rho, atoms, other),
    lambda rho, M, N: negativity(rho, M**N),
)
row(
    "negativity: of two emitters",
    lambda entangled, group: lf.negativity(entangled, group),
    lambda entangled, keep, M: negativity(keep(entangled, [0, 1]), M),
)
row(
    "concurrence",
    lambda entangled, group, two_levels: lf.concurrence(entangled, group),
    lambda entangled, keep: concurrence(keep(entangled, [0, 1])),
    tol=ROOTS,
)
row(
    "spin_squeezing",
    lambda rho, qubits: tuple(
        lf.spin_squeezing(rho, qubits, kind=k) for k in ("wineland", "kitagawa")
    ),
    squeezing,
)
row(
    "spin_squeezing: two levels by name",
    lambda rho, atoms, labels: lf.spin_squeezing(rho, atoms, levels=labels[:2]),
    lambda rho, spin, N: squeezing(rho, spin, N)[0],
)


def squeezing_of_two(rho, group):
    """Of an ensemble that is written as two, one has two emitters and is asked directly."""
    if group.N == 2:
        return lf.spin_squeezing(rho, group)
    return lf.spin_squeezing(lf.reduced_state(rho, 2, group))


row("spin_squeezing: of two emitters", lambda rho, group, two_levels: squeezing_of_two(rho, group))
row(
    "spin_squeezing: a short mean spin",
    lambda size, spell: lf.spin_squeezing(
        lf.Ensemble(4).product_state(spell(np.diag([1 + size / 100, 1 - size / 100]) / 2))
    ),
    lambda: 1e4,
    size=-2,
    tol=1e-5,  # a population difference of 1e-10 has six digits
    harsh=(lf.AccuracyWarning,),
)
row(
    "spin_squeezing: very many emitters",
    lambda spell: lf.spin_squeezing(
        lf.Ensemble(10**12).product_state(spell(np.array([[9, 12], [12, 16]]) / 25))
    ),
    lambda: 1.0,
    tol=1e-7,
    harsh=(lf.AccuracyWarning,),
)
row(
    "reduced",
    lambda rho, group: lf.reduced(rho, 2, group),
    lambda rho, keep, M: unspelled(keep(rho, [0, 1]), M, 2),
    lambda result, spell, M: spelled_back(result, spell, M, 2),
    weight=1,
    oversize=lambda rho, group: lf.reduced(lf.Ensemble(100).ghz_state(), 40),
)
row(
    "reduced_state",
    lambda rho, group: lf.reduced_state(rho, 2, group),
    lambda rho, keep, M: unspelled(keep(rho, [0, 1]), M, 2),
    lambda result, spell, M: spelled_back(lf.density_matrix(result), spell, M, 2),
    weight=1,
)
row(
    "partial_trace",
    lambda rho, atoms: lf.partial_trace(rho, atoms),
    lambda rho, n, J: [np.trace(op @ rho) for op in (n, J(0, 1) @ n)],
    lambda result, n, J: [lf.expect(op, result) for op in (n, J(0, 1) @ n)],
    weight=1,
)
row(
    "density_matrix",
    lambda rho, emitters: lf.density_matrix(lf.partial_trace(rho, emitters)),
    lambda rho, keep, M, N: unspelled(keep(rho, range(N)), M, N),
    lambda result, spell, M, N: spelled_back(result, spell, M, N),
    weight=1,
)
row(
    "measure Measurement",
    lambda rho, size, n: lf.measure(size * n, rho),
    lambda rho, n, moments: (
        list(eigenspaces(n)),
        [np.trace(P @ rho) for P in eigenspaces(n).values()],
        [moments(P @ rho @ P) / np.trace(P @ rho) for P in eigenspaces(n).values()],
    ),
    lambda result, size, moments: (
        result.outcomes / size,
        result.probabilities,
        [moments(state) for state in result.states],
    ),
)
row(
    "measure: an operator that mixes the subsystems",
    lambda rho, X: lf.measure(X, rho),
    lambda rho, X: np.trace(of_hermitian(np.cos, X) @ rho),
    lambda result, size: np.cos(result.outcomes / size) @ result.probabilities,
)
row(
    "photon_distribution",
    lambda rho, mode: lf.photon_distribution(rho, mode),
    lambda rho, keep: keep(rho, [-1]).diagonal()[:4],
    lambda result: result[:4],
    weight=1,
)
row(
    "population_distribution",
    lambda rho, atoms: lf.population_distribution(rho, atoms),
    lambda rho, keep, N, M: {
        key[:: M + 1]: p
        for key, p in occupation_table(keep(rho, range(N)), N, M).items()
        if sum(key[:: M + 1]) == N
    },
    lambda result, atoms, labels: {in_order(key, atoms, labels): p for key, p in result.items()},
    weight=1,
)
row(
    "spin_distribution",
    lambda rho, qubits: lf.spin_distribution(rho, qubits),
    lambda rho, spin: {j: np.trace(P @ rho) for j, P in total_spins(spin).items()},
    weight=1,
)
row(
    "dicke_distribution",
    lambda rho, qubits, labels: lf.dicke_distribution(rho, qubits),
    lambda rho, spin: dicke_chances(rho, spin),
    weight=1,
)
row(
    "diagram_distribution",
    lambda rho, atoms: lf.diagram_distribution(rho, atoms),
    diagram_chances,
    weight=1,
)
row(
    "blocks",
    lambda rho, atoms: lf.blocks(lf.partial_trace(rho, atoms)),
    diagram_chances,
    lambda result: {shape: block.trace() for shape, block in result.items()},
    weight=1,
)
row(
    "from_blocks",
    lambda rho: lf.from_blocks(lf.blocks(rho), *rho.subsystems),
    lambda rho: rho,
    view=as_state,
    weight=1,
)
row(
    "coefficients",
    lambda rho, atoms: lf.coefficients(lf.partial_trace(rho, atoms)),
    lambda rho, keep, N, M: occupation_table(keep(rho, range(N)), N, M),
    lambda result, atoms, labels: {in_order(key, atoms, labels): x for key, x in result.items()},
    weight=1,
)
row(
    "coefficients: of an operator",
    lambda size, n: lf.coefficients(size * n @ n),
    lambda N: N**2,
    lambda result, labels: max(map(abs, result.values())),
    size=1,
)
row(
    "from_coefficients",
    lambda rho: lf.from_coefficients(lf.coefficients(rho), *rho.subsystems),
    lambda rho: rho,
    view=as_state,
    weight=1,
)
row(
    "generating_function",
    lambda rho, atoms, spell, matrix: lf.generating_function(rho, spell(matrix), atoms),
    lambda rho, on_each, matrix: np.trace(reduce(np.matmul, on_each(matrix)) @ rho),
    weight=1,
)
FINE = np.linspace(0, 3, 10**5)
row(
    "husimi: of the spin",
    lambda rho, qubits, labels: lf.husimi(rho, *ANGLES, subsystem=qubits),
    lambda rho, spin: on_the_sphere(rho, spin, husimi_kernel),
    weight=1,
    oversize=lambda rho, qubits: lf.husimi(rho, FINE, FINE, subsystem=qubits),
)
row(
    "wigner: of the spin",
    lambda rho, qubits, labels: lf.wigner(rho, *ANGLES, subsystem=qubits),
    lambda rho, spin: on_the_sphere(rho, spin, wigner_kernel),
    weight=1,
    oversize=lambda rho, qubits: lf.wigner(rho, FINE, FINE, subsystem=qubits),
)
row(
    "husimi: of a mode",
    lambda rho, mode: lf.husimi(rho, POINTS, subsystem=mode),
    lambda rho, keep: displaced_chances(keep(rho, [-1]))[:, 0] / np.pi,
    weight=1,
    oversize=lambda rho, mode: lf.husimi(rho, FINE, FINE, subsystem=mode),
)
row(
    "wigner: of a mode",
    lambda rho, mode: lf.wigner(rho, POINTS, subsystem=mode),
    lambda rho, keep: displaced_chances(keep(rho, [-1])) @ (-1) ** np.arange(50) * 2 / np.pi,
    weight=1,
    oversize=lambda rho, mode: lf.wigner(rho, FINE, FINE, subsystem=mode),
)
