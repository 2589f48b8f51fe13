"""Rows for what models are built from: operators, superoperators, spaces and named states."""

import itertools
import math
from functools import partial, reduce

import numpy as np
import scipy.linalg
from brute import propagate, sandwich
from brute import unit as unit_matrix
from laws.models import dag, hermitian
from laws.rows_analysis import eigenspaces, of_hermitian, spelled_back, total_spins, unspelled
from laws.table import NOT_COVARIANT, as_map, as_operator, as_state, members, row

import lfops as lf

ARITHMETIC = "__add__ __sub__ __mul__ __truediv__ __matmul__ __pow__ __neg__"
WHOLE_MATRIX = NOT_COVARIANT | {
    "cutoff": "it sums over the Fock states",
    "split": "two ensembles have more unknowns",
}

# Operators

row(
    "Ensemble Ensemble.J",
    lambda atoms, labels: atoms.J(labels[0], labels[-1]),
    lambda J, M: J(0, M - 1),
    view=as_operator,
)
row(
    "Ensemble.collective",
    lambda atoms, spell, matrix, size: atoms.collective(size * spell(matrix)),
    lambda total, matrix: total(matrix),
    view=as_operator,
    size=1,
)


def on_pairs(on_each, first, second):
    pairs = itertools.permutations(zip(on_each(first), on_each(second), strict=True), 2)
    return [A @ B for (A, _), (_, B) in pairs]


row(
    "Ensemble.k_body",
    lambda atoms, spell, matrix, single, unit: atoms.k_body(
        unit * np.kron(spell(matrix), spell(single))
    ),
    lambda on_each, matrix, single: sum(on_pairs(on_each, matrix, single)),
    view=as_operator,
    unit=1,
)
row("Mode Mode.a", lambda mode: mode.a.dag() @ mode.a, lambda a: dag(a) @ a, view=as_operator)
row(
    "Operator " + members("Operator", ARITHMETIC + " dag"),
    lambda A, X, size: (size - A) @ X.dag() + 2j * A.dag() ** 2 - (-X * A) / 4 + (A + size) * size,
    lambda A, X, one: (one - A) @ X + 2j * dag(A) @ dag(A) + X @ A / 4 + A + one,
    view=as_operator,
    size=2,
)
row(
    members("Operator", "modulated at"),
    lambda H, wave, times: H.modulated(wave).at(times[1]),
    lambda H, wave, times: wave(times[1]) * H,
    view=as_operator,
    unit=1,
    skip=NOT_COVARIANT,
)
row(
    "Operator.is_hermitian",
    lambda H, X, A: [x.is_hermitian for x in (H, X, A, 1j * H)],
    lambda: [True, True, False, False],
)
row(
    "Operator.subsystems Superoperator.subsystems",
    lambda H, G, systems: [x.subsystems == tuple(systems) for x in (H, G)],
    lambda: [True, True],
)
row(
    "commutator",
    lambda H, X: lf.commutator(H, X),
    lambda H, X: H @ X - X @ H,
    view=as_operator,
    unit=1,
    size=1,
)
row(
    "function",
    lambda X, size: lf.function(np.cos, X / size) + lf.function(np.abs, X - 0.75 * size) / size,
    lambda X: of_hermitian(lambda x: np.cos(x) + abs(x - 0.75), X),
    view=as_operator,
)
row(
    "function: of the Hamiltonian",
    lambda H: lf.function(np.abs, H),
    lambda H: of_hermitian(abs, H),
    view=as_operator,
    unit=1,
    skip=NOT_COVARIANT,
)
row(
    "expm",
    lambda H, times: lf.expm(-1j * times[-1] * H),
    lambda H, times, sigma, moments: moments(
        of_hermitian(lambda x: np.exp(-1j * x), H)
        @ sigma
        @ of_hermitian(lambda x: np.exp(1j * x), H)
    ),
    lambda result, sandwich, sigma, moments, times: moments(sandwich(result, sigma), times[-1]),
)
row(
    "expm: of what is not Hermitian",
    lambda jump, n: lf.expm(0.5 * jump + (0.25 + 1j) * n),
    lambda jump, n: scipy.linalg.expm(0.5 * jump + (0.25 + 1j) * n),
    view=as_operator,
)
row(
    "expm: of a superoperator",
    lambda G, times: lf.expm(times[1] * G),
    lambda G, times, sigma, moments: moments(propagate(G, sigma, times[1])),
    lambda result, sigma, moments, times: moments(result @ sigma, times[1]),
    costly=True,
)


def tail_mean(spell):
    atoms = lf.Ensemble(100)
    x, start = (spell(np.array(matrix)) for matrix in ([[0, 0.5], [0.5, 0]], [[1.0, 0], [0, 0]]))
    return lf.expect(lf.expm(atoms.collective(x)), atoms.product_state(start))


row(
    "expm: a mean far below the largest eigenvalue",
    tail_mean,
    lambda: math.cosh(0.5) ** 100,
    harsh=(lf.AccuracyWarning,),
    tol=1e-7,
)
row(
    "projector",
    lambda n, unit, offset: lf.projector(unit * (n @ n + offset * n), unit * (1 + offset)),
    lambda n: eigenspaces(n)[1],
    view=as_operator,
)

# Superoperators

row("left", lambda A: lf.left(A), lambda A, one: sandwich(A, one), view=as_map, size=1)
row("right", lambda A: lf.right(A), lambda A, one: sandwich(one, A), view=as_map, size=1)
row(
    "liouvillian",
    lambda H, jumps: lf.liouvillian(H, jumps),
    lambda G: G,
    view=as_map,
    unit=1,
    skip={"carrier": NOT_COVARIANT["frame"]},
)
row(
    "dissipator",
    lambda A, rate: lf.dissipator(A, rate),
    lambda A, rate, lindblad: lindblad(None, [(A, rate)]),
    view=as_map,
    unit=1,
    size=2,
)
row(
    "Ensemble.local LocalJump "
    + members("LocalJump", "__mul__ __truediv__ __neg__ dag modulated at"),
    lambda atoms, spell, matrix, size, wave, times, unit: lf.dissipator(
        (-(size * atoms.local(spell(matrix)) * 3j) / 2).dag().modulated(wave).at(times[1]), unit
    ),
    lambda on_each, matrix, wave, times, lindblad: lindblad(
        None, [(dag(A), 2.25 * wave(times[1]) ** 2) for A in on_each(matrix)]
    ),
    view=as_map,
    unit=1,
    size=2,
)
COLLISION = np.array([[0, 1], [0, 0.5j]]), np.diag([0, 1])
row(
    "Ensemble.local_pairs",
    lambda qubits, spell, unit: lf.dissipator(
        qubits.local_pairs(unit**0.5 * np.kron(*map(spell, COLLISION)))
    ),
    lambda on_each, lindblad: lindblad(None, [(A, 0.5) for A in on_pairs(on_each, *COLLISION)]),
    view=as_map,
    unit=1,
    costly=True,
)
row(
    "Ensemble.dissipator",
    lambda atoms, spell, matrix, unit: atoms.dissipator(
        unit * np.multiply.outer(spell(matrix), spell(matrix).conj())
    ),
    lambda on_each, matrix, lindblad: lindblad(None, [(A, 1) for A in on_each(matrix)]),
    view=as_map,
    unit=1,
)


def kraus(matrix):
    first = 0.5 * matrix / np.linalg.norm(matrix, 2)
    return [first, of_hermitian(np.sqrt, np.eye(len(matrix)) - dag(first) @ first)]


row(
    "Ensemble.channel",
    lambda atoms, spell, matrix: atoms.channel([spell(K) for K in kraus(matrix)]),
    lambda on_each, matrix: reduce(
        lambda x, y: x @ y,
        (
            sum(sandwich(K, dag(K)) for K in some)
            for some in zip(*map(on_each, kraus(matrix)), strict=True)
        ),
    ),
    view=as_map,
    costly=True,
)
row(
    members("Ensemble", "b bdag"),
    lambda atoms, labels: atoms.bdag(labels[0], labels[1]) @ atoms.b(labels[1], labels[1]),
    lambda on_each, M: sum(
        map(sandwich, on_each(unit_matrix(M, 0, 1)), on_each(unit_matrix(M, 1, 1)))
    ),
    view=as_map,
)


def through_fock_space(qubits, labels):
    """The eigenvalues of the number of emitters in |e⟩⟨g|, among the states of N emitters."""
    space, P = qubits.fock_space(), qubits.number_projector()
    number = P @ space.bdag(*labels) @ space.b(*labels) @ P.H
    return np.linalg.eigvalsh(number @ np.eye(P.shape[0]))


row(
    members("Ensemble", "fock_space number_projector"),
    through_fock_space,
    lambda N: sorted(x.count(0) for x in itertools.combinations_with_replacement(range(4), N)),
)

FAINT = 1e-9
"""A bath's rate, far below the distance of any two transitions."""


def bath_rate(unit, omega):
    return FAINT * unit * (1 + np.tanh(omega / unit))


def davies(H, ops):
    values, vectors = np.linalg.eigh(H)
    drops = (values - values[:, None]).round(9)
    jumps = []
    for op in ops:
        inner = dag(vectors) @ op @ vectors
        for omega in np.unique(drops[abs(inner) > 1e-12]):
            jumps.append((vectors @ (inner * (drops == omega)) @ dag(vectors), bath_rate(1, omega)))
    return jumps


def dissipated(jumps, rho):
    return sum(k * (A @ rho @ dag(A) - hermitian(dag(A) @ A @ rho) / 2) for A, k in jumps)


BATH = {"unit": 1, "size": 2, "tol": 1e-7, "costly": True}
BATH["skip"] = {"carrier": "the bath's spectrum tells the frames apart"}
row(
    "bath",
    lambda H, A, unit: lf.bath(H, hermitian(A), partial(bath_rate, unit)),
    lambda H, A, sigma, moments: moments(dissipated(davies(H, [hermitian(A)]), sigma)),
    lambda result, sigma, moments: moments(result @ sigma),
    **BATH,
)
row(
    "bath: on each emitter",
    lambda H, on_each, matrix, unit, size: sum(
        lf.bath(H, op, partial(bath_rate, unit)) for op in on_each(size * hermitian(matrix))
    ),
    lambda H, on_each, matrix, sigma, moments: moments(
        dissipated(davies(H, on_each(hermitian(matrix))), sigma)
    ),
    lambda result, sigma, moments: moments(result @ sigma),
    **BATH,
)


def combined(S, D):
    return (D - 2j * S).dot(-S.dag() / 2) + S**2 + S @ D * 3


def combined_matrices(S, D):
    return (D - 2j * S) @ (-S.conj().T / 2) + S @ S + 3 * S @ D


row(
    "Superoperator " + members("Superoperator", ARITHMETIC + " dag dot"),
    lambda A, jump, unit, size: combined(unit * lf.left(A), lf.dissipator(jump, unit * size)),
    lambda A, jump, one, lindblad: combined_matrices(sandwich(A, one), lindblad(None, [(jump, 1)])),
    view=as_map,
    unit=2,
    size=2,
    costly=True,
)
row(
    members("Superoperator", "modulated at normal_ordered"),
    lambda G, wave, times: G.modulated(wave).at(times[1]).normal_ordered(),
    lambda G, wave, times: wave(times[1]) * G,
    view=as_map,
    unit=1,
    skip=NOT_COVARIANT,
    costly=True,
)
row(
    members("Superoperator", "hamiltonian jumps"),
    lambda G: lf.liouvillian(G.hamiltonian, G.jumps),
    lambda G: G,
    view=as_map,
    unit=1,
    skip=NOT_COVARIANT,
)


def through_vectors(L, rho, moments):
    """Three ways to apply it to the vector of a state."""
    x = L.space.vector(rho)
    return [moments(L.space.state(y)) for y in (L.dot(x), L.to_sparse() @ x, L.to_pylops() @ x)]


def as_matrix(L, unit):
    return L.trace() / unit, L.diagonal().sum() / unit, L.shape, L.space.dim, L.nbytes > 0


def symmetric_matrix(G, symmetric):
    part = symmetric.T @ G @ symmetric
    return part.trace(), part.trace(), part.shape, part.shape[0], True


def applied(G, rho, act, moments):
    return [moments(act(G, rho))] * 3


row(
    "Space Space.vector Space.state " + members("Superoperator", "space to_sparse to_pylops"),
    lambda G: G,
    applied,
    lambda result, rho, moments: through_vectors(result, rho, moments),
    unit=1,
    weight=1,
    skip=NOT_COVARIANT,
    costly=True,
)
row(
    "Superoperator.restrict Restricted " + members("Restricted", "at dot to_sparse to_pylops"),
    lambda G, rho, times, options: G.restrict(rho, **options("Superoperator.restrict")).at(
        times[1]
    ),
    applied,
    lambda result, rho, moments: through_vectors(result, rho, moments),
    unit=1,
    weight=1,
    skip=NOT_COVARIANT,
    costly=True,
)
row(
    "Space.dim " + members("Superoperator", "trace diagonal shape nbytes"),
    lambda G: G,
    symmetric_matrix,
    lambda result, unit: as_matrix(result, unit),
    skip=WHOLE_MATRIX,
)
row(
    members("Restricted", "trace diagonal nbytes"),
    lambda G: G.restrict(basis="schur"),
    symmetric_matrix,
    lambda result, unit: as_matrix(result, unit),
    skip=WHOLE_MATRIX,
)


def applied_sum(L, other, rho, moments):
    return moments(L.space.state((L + other) @ L.space.vector(rho)))


row(
    "Restricted.__add__",
    lambda G, rho, moments: applied_sum(G.restrict(rho), (2 * G).restrict(rho), rho, moments),
    lambda G, rho, act, moments: 3 * moments(act(G, rho)),
    unit=1,
    weight=1,
    skip=NOT_COVARIANT,
    costly=True,
)
row(
    "Restricted.__add__: of two bases",
    lambda G, rho, moments: applied_sum(G.restrict(basis="schur"), 2 * G, rho, moments),
    lambda G, rho, act, moments: 3 * moments(act(G, rho)),
    unit=1,
    weight=1,
    skip=NOT_COVARIANT,
    harsh=(ValueError, TypeError),
    costly=True,
)
row(
    members("Restricted", "__neg__ __truediv__ __pow__") + ": combined",
    lambda G, rho: G.restrict(rho),
    lambda G, rho, act, moments: moments(act(G, act(G, rho))) / 2,
    lambda result, rho, moments: moments(
        result.space.state(((-result) ** 2 / 2) @ result.space.vector(rho))
    ),
    unit=2,
    weight=1,
    skip=NOT_COVARIANT,
    costly=True,
)
row(
    "Space.supervector",
    lambda G, A, rho: np.vdot(G.space.supervector(A), G.space.vector(rho)),
    lambda A, rho: np.trace(dag(A) @ rho),
    size=1,
    weight=1,
)

GRID = np.array([0, 0.5, 1.25, 2.0, 3.0])
row(
    "sampled",
    lambda unit, size: lf.sampled(GRID / unit, size * (GRID**3 + 1j * GRID)),
    lambda: 0.75**3 + 0.75j,
    lambda result, unit: result(0.75 / unit),
    size=1,
)
row(
    "sampled: in steps and lines",
    lambda unit: [
        lf.sampled(GRID / unit, GRID**2, kind)(0.875 / unit) for kind in ("step", "linear")
    ],
    lambda: [0.25, (0.25 + 1.25**2) / 2],
)

# States

row(
    "State tensor " + members("State", "__add__ __sub__ __mul__ __truediv__ __neg__"),
    lambda rho, rho0: lf.tensor(2j * rho - rho0 / 4 + (-rho) * 0.5),
    lambda rho, rho0: (2j - 0.5) * rho - rho0 / 4,
    view=as_state,
    weight=1,
)
row("State.trace", lambda rho: rho.trace(), lambda: 1, weight=1)


def full_state(result, spell, M, N):
    return spelled_back(lf.density_matrix(result), spell, M, N)


def superposition(words, M, signs=None):
    """The pure state with equal weights on these words of levels."""
    words = np.array(list(words))
    ket = np.zeros((M,) * words.shape[1])
    ket[tuple(words.T)] = 1 if signs is None else signs
    return unspelled(np.outer(ket, ket) / len(words), M, words.shape[1])


row(
    "Ensemble.product_state",
    lambda atoms, spell, single: atoms.product_state(spell(single)),
    lambda single, M, N: unspelled(reduce(np.kron, [single] * N), M, N),
    full_state,
)
row(
    "Ensemble.dicke_state",
    lambda atoms, labels, N: atoms.dicke_state({labels[0]: N - 1, labels[1]: 1}),
    lambda M, N: superposition(np.eye(N, dtype=int), M),
    full_state,
)
row(
    "Ensemble.dicke_state: subradiant",
    lambda qubits, labels, N: qubits.dicke_state({"g": N - 1, "e": 1}, j=N / 2 - 1),
    lambda spin, n, N, keep, dims: unspelled(
        keep(total_spins(spin)[N / 2 - 1] @ eigenspaces(n)[1], range(N))
        / ((N - 1) * math.prod(dims[N:])),
        2,
        N,
    ),
    full_state,
)
row(
    "Ensemble.ghz_state",
    lambda atoms, labels: atoms.ghz_state(labels[:2]),
    lambda M, N: superposition([[0] * N, [1] * N], M),
    full_state,
)
row(
    "Ensemble.determinant_state",
    lambda atoms: lf.Ensemble(2, atoms.levels).determinant_state(["g", "e"]),
    lambda M: superposition([[0, 1], [1, 0]], M, [1, -1]),
    lambda result, spell, M, labels: full_state(result, spell, M, 2),
)


def pointing(M, theta, phi):
    ket = np.pad([np.exp(1j * phi) * np.sin(theta / 2), np.cos(theta / 2)], (0, M - 2))
    return np.outer(ket, ket.conj())


row(
    "Ensemble.spin_coherent_state",
    lambda atoms, labels: atoms.spin_coherent_state(1.1, 0.7, labels[:2]),
    lambda M, N: unspelled(reduce(np.kron, [pointing(M, 1.1, 0.7)] * N), M, N),
    full_state,
)


def field_moments(result, a):
    return [lf.expect(x, result) for x in (a, a.dag() @ a, a.dag() @ a @ a.dag() @ a)]


row(
    "Mode.coherent",
    lambda mode, photons, size: mode.coherent(1j * size * photons**0.5),
    lambda photons: (1j * photons**0.5, photons),
    lambda result, a, size: (lf.expect(a, result) / size, lf.expect(a.dag() @ a, result) / size**2),
)
row(
    "Mode.thermal",
    lambda mode, photons, size: mode.thermal(size * photons),
    lambda photons: photons,
    lambda result, a: lf.expect(a.dag() @ a, result),
    size=1,
    oversize=lambda: lf.photon_distribution(lf.Mode(10**10).thermal(1e8)),
)
row("Mode.fock", lambda mode: mode.fock(2), lambda: [0, 2, 4], field_moments)
row(
    "Mode.state",
    lambda mode: mode.state(np.pad([0.6, 0.8j], (0, mode.cutoff - 2))),
    lambda: [0.48j, 0.64, 0.64],
    field_moments,
)
