"""The parts of a model that a row can ask for by name: in lfops, and in the full Hilbert space.

`Spelled` builds them in lfops, in the way that a `Spelling` says. `Twin` has parts of the same
names as plain matrices, and shares no code with the library.
"""

import itertools
import pickle
import tempfile
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from pathlib import Path

import brute
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from laws.models import LABELS, Draws, dag, hermitian
from laws.names import arguments
from scipy.sparse.linalg import LinearOperator, splu

import lfops as lf


@dataclass(frozen=True)
class Spelling:
    """One of the ways to write a model down."""

    unit: float = 1.0  # of energies and rates
    size: float = 1.0  # of the operators A and X
    weight: float = 1.0  # the trace of rho and rho0
    drive: float = 2.0**-14  # of L_weak; what is beyond the limit goes as its square
    stretch: int = 1  # of the cutoff
    carrier: float = 0.0  # a frequency on the model's charge
    offset: float = 0.0  # a frequency on the number of emitters
    levels: str = ""  # "reordered" or "rotated"
    split: bool = False  # the first ensemble as two
    jumps: str = ""  # "halves" or "mixed"
    stored_in: str = ""  # the basis that holds rho
    restricted: str = ""  # around "rho0", or around a "sector" without coherences
    options: tuple = ()  # (name, value), for each function that takes the name
    storage: str = ""  # "pickle" or "file"
    flaw: str = ""  # "degenerate" or "varying": an L that many solvers have to refuse


NO_RESULTS = (
    *(lf.Operator, lf.LocalJump, lf.Superoperator, LinearOperator, lf.Ensemble, lf.Mode),
    *(lf.models.Model, lf.phase_space.FokkerPlanck, lf.phase_space.CumulantEquations),
)
"""These describe a problem. They can be pickled, but `save` is for states and results."""


def round_trip(x, storage):
    if not storage:
        return x
    if storage == "pickle" or isinstance(x, NO_RESULTS) or callable(x):
        return pickle.loads(pickle.dumps(x))
    if type(x) in (list, tuple) and any(isinstance(item, NO_RESULTS) for item in x):
        return [round_trip(item, storage) for item in x]
    with tempfile.TemporaryDirectory() as folder:
        lf.save(Path(folder) / "x.npz", x)
        return lf.load(Path(folder) / "x.npz")


def missing(model, spelling):
    """The parts that this model does not have, when it is written in this way."""
    is_alone = len(model.sizes) == 1 and not model.cutoff
    rules = [
        (not model.cutoff, "mode a photons"),
        (model.cutoff, "no_mode"),
        (model.M != 2, "qubits two_levels"),
        (not model.has_charge, "L_weak"),
        (spelling.split, "atoms qubits local systems"),
        (model.sizes[0] - spelling.split < 2, "group"),
        (is_alone, "other"),
        (not is_alone, "alone"),
        (spelling.levels == "rotated", "labels"),
        (spelling.jumps, "channel"),
    ]
    return {name for is_missing, names in rules if is_missing for name in names.split()}


def wave(unit, t):
    return np.cos(np.pi * unit * t)


def pulsed_rate(unit, t):
    return unit * 0.25 * (1 + np.sin(np.pi * unit * t))


class Parts:
    """What is written alike for both."""

    alone = no_mode = two_levels = None  # asked for by a row that needs such a model
    channel = 0  # the index of `jump` in L.jumps

    def __init__(self, model, spelling):
        self.model, self.spelling = model, spelling
        self.N, self.M, self.photons = model.sizes[0], model.M, model.photons
        self.everyone = sum(model.sizes)
        self.labels = LABELS[: model.M]
        self.unit, self.size, self.weight = spelling.unit, spelling.size, spelling.weight
        self.drive, self.stretch = spelling.drive, spelling.stretch
        self.carrier, self.offset = spelling.carrier, spelling.offset
        self.times = np.array([0, 0.25, 1.0]) / self.unit
        self.period, self.beta = 2 / self.unit, 1 / self.unit
        self.omegas = (np.array([-0.75, 0.125, 1.5]) + self.carrier) * self.unit
        self.wave, self.pulsed_rate = partial(wave, self.unit), partial(pulsed_rate, self.unit)
        rng = np.random.default_rng(model.seed)
        self.matrix, self.second_matrix = (brute.random_matrix(rng, self.M) for _ in range(2))
        self._singles = [[brute.random_state(rng, self.M) for _ in model.sizes] for _ in range(2)]
        self.single = self._singles[0][0]

    def J(self, p, q, ensemble=0):
        return self.total(brute.unit(self.M, p, q), ensemble)

    @cached_property
    def physics(self):
        return self.model.physics(self, Draws(self.model.seed))

    @cached_property
    def rate(self):
        return self.unit * self.physics.rate

    @cached_property
    def jump(self):
        """The first collective jump. It lowers the charge by one, if there is a charge."""
        return self.kept(self.physics.A)

    @cached_property
    def A(self):
        """The jump as an observable."""
        return self.kept(self.size * self.physics.A)

    @cached_property
    def X(self):
        """A Hermitian observable that keeps the charge."""
        return self.kept(self.size * self.physics.X)

    @cached_property
    def Y(self):
        """X at its plain size, for where nothing is linear in it."""
        return self.kept(self.physics.X)

    @cached_property
    def n(self):
        """The number of emitters in "e", in the first ensemble."""
        return self.kept(self.J(1, 1))

    @cached_property
    def H(self):
        H = self.physics.H
        if self.carrier:
            H = H + self.carrier * self.physics.charge
        if self.offset:
            H = H + self.offset * self.total(np.eye(self.M))
        return self.kept(self.unit * H)

    @cached_property
    def G(self):
        """The Liouvillian as it was built. `L` is the same, as it is given to a solver."""
        return self.kept(self.lindblad(self.H, self.jumps))

    @cached_property
    def L_weak(self):
        """A weak drive, and nothing else that excites."""
        p = self.physics
        losses = [jump for jump in p.local if jump[1][0, 1]]
        H = self.unit * (p.H + self.drive * hermitian(p.A + p.B))
        return self.kept(self.lindblad(H, self._channels() + self._locals(losses)))

    @cached_property
    def L_free(self):
        """Emitters that do not feel each other, so that the mean field is exact."""
        H = self.unit * self.total(hermitian(self.matrix))
        return self.kept(self.lindblad(H, self._locals(self.physics.local)))

    def _channels(self):
        A, B, rate = self.physics.A, self.physics.B, self.rate
        if self.spelling.jumps == "mixed":
            return [(0.5**0.5 * (A + B), rate), (0.5**0.5 * (A - B), rate)]
        return [(A, rate), (B, rate)]

    def _locals(self, jumps):
        return [(x, self.unit * rate) for k, A, rate in jumps for x in self.on_each(A, k)]

    @cached_property
    def jumps(self):
        if self.spelling.flaw == "degenerate":
            return self._channels()
        gains = [(A, self.unit * rate) for A, rate in self.physics.gains]
        jumps = self._channels() + self._locals(self.physics.local) + gains
        if self.spelling.jumps == "halves":
            return [(phase * A, rate / 2) for A, rate in jumps for phase in (1, 1j)]
        return jumps

    def _correlated(self, first, second):
        """An entangled state of full rank on the emitters, with at most three photons."""
        mixture = 0.9 * self.product(self._singles[first], 0)
        mixture = mixture + 0.1 * self.product(self._singles[second], 0)
        if max(*self.model.sizes, self.model.cutoff) > 1000:
            return self.product(self._singles[first], 0)
        up, flip = dag(self.physics.A), self.J(1, 0)
        K = (0.3j + first) * up + 0.2 * up @ up + 0.3 * self.physics.X + 1.5 * flip @ flip
        state = self.sandwich(K + self.total(np.eye(self.M)) / self.N, mixture)
        return state / state.trace().real

    @cached_property
    def sigma(self):
        """A second state, which always has unit trace."""
        return self._correlated(1, 0)

    @cached_property
    def rho0(self):
        """A product state, with coherences between the charges."""
        return self.kept(self.weight * self.product(self._singles[0], 0.125))

    @cached_property
    def entangled(self):
        """Mostly one excitation that the first ensemble shares, so that its pairs are entangled."""
        shared = self.sandwich(self.J(1, 0), self.ground) / self.N
        return self.kept(0.95 * self.weight * shared + 0.05 * self.rho)

    @cached_property
    def ground(self):
        return self.product([brute.unit(self.M, 0, 0)] * len(self.model.sizes), 0)

    @cached_property
    def _probes(self):
        A, X, down = self.physics.A, self.physics.X, self.J(0, 1)
        neutral = [self.total(np.eye(self.M)), X, self.J(1, 1) @ X, dag(A) @ A]
        return [(x, 0) for x in neutral] + [(A, 1), (X @ down, 1), (down @ A, 2)]

    def phase(self, t):
        """What undoes the carrier's turning of an operator that lowers the charge by one."""
        return np.exp(1j * self.carrier * self.unit * np.asarray(t))

    def moments(self, state, t=0):
        """Means that tell states apart, whatever the spelling."""
        return np.array([self.mean(x, state) * self.phase(t) ** q for x, q in self._probes])


class Spelled(Parts):
    """The model in lfops."""

    mean = staticmethod(lf.expect)
    lindblad = staticmethod(lf.liouvillian)

    def __init__(self, model, spelling):
        super().__init__(model, spelling)
        order = np.roll(range(self.M), 1 if spelling.levels == "reordered" else 0)
        self._U = np.eye(self.M)[order]
        if spelling.levels == "rotated":
            self._U = scipy.linalg.expm(1j * hermitian(self.second_matrix))
        sizes = [[N] for N in model.sizes]
        if spelling.split:
            sizes[0] = [self.N - 1, 1]
        levels = [LABELS[k] for k in order]
        self._groups = [[lf.Ensemble(N, levels) for N in some] for some in sizes]
        self.systems = [*itertools.chain(*self._groups)]
        if model.cutoff:
            self.systems.append(lf.Mode(model.cutoff * spelling.stretch))
            self.mode = self.kept(self.systems[-1])
            self.a = self.mode.a
        # `atoms` is all of the first ensemble, and `group` at least two of its emitters.
        self.atoms = self.qubits = self.group = self.kept(self.systems[0])
        self.emitters = self.kept(self._groups[0])
        self.other = self.kept(self.systems[-1])

    def kept(self, x):
        return round_trip(x, self.spelling.storage)

    def spell(self, matrix):
        """A one-emitter matrix in this spelling's levels."""
        return self._U @ matrix @ self._U.conj().T

    def options(self, name):
        return {k: v for k, v in self.spelling.options if k in arguments(name)}

    def total(self, matrix, ensemble=0):
        return sum(atoms.collective(self.spell(matrix)) for atoms in self._groups[ensemble])

    def on_each(self, matrix, ensemble=0):
        return [atoms.local(self.spell(matrix)) for atoms in self._groups[ensemble]]

    def product(self, singles, amplitude):
        pairs = zip(self._groups, singles, strict=True)
        states = [atoms.product_state(self.spell(x)) for some, x in pairs for atoms in some]
        if self.model.cutoff:
            states.append(self.mode.coherent(amplitude) if amplitude else self.mode.fock(0))
        return lf.tensor(*states)

    def sandwich(self, K, state):
        return lf.left(K) @ (lf.right(K.dag()) @ state)

    def act(self, superoperator, state):
        return superoperator @ state

    def _given(self, L):
        if self.spelling.restricted == "sector":
            return L.restrict(self.ground)
        return L.restrict(self.rho0) if self.spelling.restricted else L

    @cached_property
    def L(self):
        return self.L_t if self.spelling.flaw == "varying" else self._given(self.G)

    @cached_property
    def L_t(self):
        """L with a periodic term in H, and a periodic rate."""
        shaken = lf.liouvillian((0.5 * self.unit * self.n).modulated(self.wave))
        return self.kept(self._given(self.G + shaken + lf.dissipator(self.jump, self.pulsed_rate)))

    @cached_property
    def local(self):
        """The first local jump, with its rate."""
        return self.kept(self._locals(self.physics.local)[0])

    @cached_property
    def rho(self):
        state = self._correlated(0, 1)
        if self.spelling.stored_in:
            space = self.G.restrict(basis=self.spelling.stored_in).space
            state = space.state(space.vector(state))
        return self.kept(self.weight * state)

    @cached_property
    def steady(self):
        start = self.rho0 if self.spelling.flaw else None
        return self.kept(lf.steady_state(self.G, start, tol=1e-10))


class Twin(Parts):
    """The model in the full Hilbert space. Superoperators are sparse, on row-major vectors."""

    def __init__(self, model):
        super().__init__(model, Spelling())
        systems = [lf.Ensemble(N, model.M) for N in model.sizes]
        systems += [lf.Mode(model.cutoff)] if model.cutoff else []
        self.world = brute.World(*systems)
        self.one, self.dims, self.cutoff = np.eye(self.world.dim), self.world.dims, model.cutoff
        if model.cutoff:
            self.a = self.world.a(systems[-1]).full.toarray()

    def kept(self, x):
        return x

    def on_each(self, matrix, ensemble=0):
        return [x.toarray() for x in self.world.each(self.world.systems[ensemble], matrix)]

    def total(self, matrix, ensemble=0):
        return sum(self.on_each(matrix, ensemble))

    def product(self, singles, amplitude):
        factors = [x for x, N in zip(singles, self.model.sizes, strict=True) for _ in range(N)]
        if self.cutoff:
            ket = np.cumprod([1, *(amplitude / np.sqrt(range(1, self.cutoff)))])
            factors.append(np.outer(ket, ket.conj()) / np.vdot(ket, ket))
        return reduce(np.kron, factors)

    def sandwich(self, K, state):
        return K @ state @ dag(K)

    def mean(self, op, state):
        return np.trace(op @ state)

    def act(self, superoperator, state):
        return (superoperator @ state.ravel()).reshape(state.shape)

    def lindblad(self, H=None, jumps=()):
        drift = -0.5 * sum((rate * dag(A) @ A for A, rate in jumps), 0 * self.one)
        drift = drift if H is None else drift - 1j * H
        clicks = sum(rate * brute.sandwich(A, dag(A)) for A, rate in jumps)
        return brute.sandwich(drift, self.one) + brute.sandwich(self.one, dag(drift)) + clicks

    @cached_property
    def L(self):
        return self.G

    @cached_property
    def L_t(self):
        """The derivative of a vector at a time."""
        shaken, loss = self.lindblad(0.5 * self.n), self.lindblad(None, [(self.jump, 1)])
        return lambda t, x: (
            self.G @ x + self.wave(t) * (shaken @ x) + self.pulsed_rate(t) * (loss @ x)
        )

    @cached_property
    def click(self):
        return self.rate * brute.sandwich(self.jump, dag(self.jump))

    @cached_property
    def local_click(self):
        _, A, rate = self.physics.local[0]
        return rate * sum(brute.sandwich(x, dag(x)) for x in self.on_each(A))

    @cached_property
    def rho(self):
        return self._correlated(0, 1)

    @cached_property
    def steady(self):
        return self.solve(self.G, 0 * self.one, trace=1)

    @cached_property
    def faint(self):
        """The steady state of `L_weak`. Its entries are solved for in units of their own sizes."""
        charge = self.physics.charge.diagonal().real
        sizes = (self.drive ** np.add.outer(charge, charge)).ravel()
        scaled = sp.diags_array(1 / sizes) @ self.L_weak @ sp.diags_array(sizes)
        state = (sizes * self.solve(scaled, 0 * self.one, 1).ravel()).reshape(self.one.shape)
        return state / state.trace()

    def solve(self, L, source, trace=0):
        """The x with L x = source and the given trace. The trace replaces the first equation."""
        matrix = sp.vstack([sp.csr_array(self.one.reshape(1, -1)), sp.csr_array(L)[1:]])
        right = np.append(trace, source.ravel()[1:]).astype(complex)
        return splu(sp.csc_array(matrix, dtype=complex)).solve(right).reshape(source.shape)

    def keep(self, state, slots):
        """The partial trace over all other emitters and modes."""
        count = len(self.dims)
        slots = [slot % count for slot in slots]
        bras = [k + count * (k in slots) for k in range(count)]
        kept = [*slots, *(k + count for k in slots)]
        tensor = np.einsum(state.reshape(self.dims * 2), [*range(count), *bras], kept)
        return tensor.reshape(int(tensor.size**0.5), -1)

    @cached_property
    def spin(self):
        """Jx, Jy and Jz of the levels "g" and "e"."""
        down = self.J(0, 1)
        return hermitian(down) / 2, hermitian(0.5j * down), (self.J(1, 1) - self.J(0, 0)) / 2

    @cached_property
    def symmetric(self):
        """Orthonormal columns that span the matrices which no exchange of emitters changes."""
        digits = list(itertools.product(*map(range, self.dims)))
        orbits, slots = {}, self.world.slots.values()
        columns = [
            orbits.setdefault(
                tuple(tuple(sorted((ket[k], bra[k]) for k in some)) for some in slots), len(orbits)
            )
            for ket, bra in itertools.product(digits, repeat=2)
        ]
        entries = np.bincount(columns)[columns] ** -0.5
        return sp.csr_array((entries, (range(len(columns)), columns)))

    @cached_property
    def eigenvalues(self):
        """Those of L on the symmetric matrices."""
        return np.linalg.eigvals((self.symmetric.T @ self.G @ self.symmetric).toarray())
