"""Default steady states and gaps of stiff random models, beside dense linear algebra."""

import warnings
from collections import Counter

import numpy as np
import pytest
import scipy.linalg
from brute import random_matrix, random_state

import lfops as lf

EPS = np.finfo(float).eps
# (M, N, cutoff), from 10 to 3003 unknowns.
SMALL = [(2, 2, 0), (2, 5, 0), (2, 9, 0), (3, 2, 0), (3, 3, 0), (2, 2, 4), (2, 3, 3), (3, 1, 4)]
MEDIUM = [(2, 12, 0), (2, 14, 0), (3, 4, 0), (2, 4, 4), (3, 2, 4), (2, 3, 5)]
LARGE = [(2, 18, 0), (3, 5, 0), (2, 5, 5), (2, 22, 0), (3, 3, 4), (3, 6, 0)]


def stiff_model(seed):
    """Each term has a rate between 1e-3 and 1e3. A quarter of the models have no local bath."""
    rng = np.random.default_rng(seed)
    sizes = LARGE if seed % 25 == 24 else MEDIUM if seed % 5 == 4 else SMALL
    M, N, cutoff = sizes[rng.integers(len(sizes))]
    atoms = lf.Ensemble(N, M)

    def rate():
        return 10 ** rng.uniform(-3, 3)

    def matrix():
        return random_matrix(rng, M, rng.choice([0.0, 0.3]))

    H = rate() * atoms.collective(matrix()) + rate() * atoms.collective(np.diag(rng.random(M)))
    jumps = [(atoms.collective(matrix()), rate())]
    if rng.random() < 0.75:
        jumps += [(atoms.local(matrix()), rate()) for _ in range(rng.integers(1, M + 2))]
    states = [atoms.product_state(random_state(rng, M, rng.choice(["diagonal", "mixed", "pure"])))]
    if cutoff:
        mode = lf.Mode(cutoff)
        H += rate() * atoms.collective(matrix()) @ mode.a + rate() * mode.a.dag() @ mode.a
        jumps.append((mode.a, rate()))
        states.append(mode.fock(int(rng.integers(cutoff))))
    return lf.liouvillian(H + H.dag(), jumps), lf.tensor(*states)


def hard_model(seed):
    """In turn: a bad cavity, a weakly damped top, and a bistable gas; all beyond dense methods."""
    rng = np.random.default_rng(seed)
    atoms = lf.Ensemble(N := int(rng.integers(*[(5, 8), (12, 17), (13, 17)][seed % 3])), 2)
    down, n, states = atoms.J(0, 1), atoms.J(1, 1), [atoms.product_state(random_state(rng, 2))]
    phase = rng.choice([1, np.exp(1j * rng.normal())])
    if seed % 3 == 0:
        mode, loss = lf.Mode(3), 10 ** rng.uniform(3, 6)
        V = phase * rng.uniform(0.3, 2) * (loss / N) ** 0.5 * down.dag() @ mode.a
        H = V + rng.choice([0, 0.1 * loss]) * mode.a.dag() @ mode.a + rng.uniform(0.1, 2) * down
        jumps = [
            (mode.a, loss),
            (atoms.local(1, 0), rng.uniform(0.1, 3)),
            (atoms.local(0, 1), 0.01),
        ]
        states.append(mode.fock(0))
    elif seed % 3 == 1:
        H = phase * rng.uniform(0.3, 2) * down + rng.choice([0, rng.normal()]) * n @ n / N
        jumps = [(down, 10 ** rng.uniform(-5, -1)), (atoms.local(0, 1), 10 ** rng.uniform(-5, -2))]
    else:
        strength = rng.uniform(25, 60)
        H = phase * rng.uniform(2, 4) * down + strength / 2 * ((n @ n - n) / (N - 1) - 0.7 * n)
        jumps = [atoms.local(0, 1), (atoms.local(1, 1), rng.choice([0, 0.2]))]
    return lf.liouvillian(H + H.dag(), jumps), lf.tensor(*states)


def attempt(function, *arguments):
    """The answer, or None if the solver warns or gives up."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", lf.AccuracyWarning)
        warnings.simplefilter("ignore", lf.CutoffWarning)
        try:
            return function(*arguments)
        except (lf.AccuracyWarning, lf.ConvergenceError):
            return None
        except lf.NonUniqueSteadyStateError:
            return "several"


def judge(seed, model=stiff_model):
    """The verdicts on one model. The dense answers are trusted only as far as rounding allows."""
    L, rho0 = model(seed)
    whole = L.restrict()
    A = whole.to_sparse().toarray()
    U, sizes, V = scipy.linalg.svd(A)
    zero = sizes <= 20 * EPS * sizes[0]
    slack = 30 * EPS * sizes[0] / sizes[~zero].min()
    right, left = V[zero].conj().T, U[:, zero].conj().T
    limit = right @ np.linalg.solve(left @ right, left @ whole.space.vector(rho0))
    verdicts = {}
    for name, arguments in (("alone", ()), ("from rho0", (rho0,))):
        found = attempt(lf.steady_state, L, *arguments)
        is_several = zero.sum() > 1 and not arguments
        if found is None:
            verdicts[name] = "refused"
        elif is_several or isinstance(found, str):
            verdicts[name] = "right" if is_several == isinstance(found, str) else "wrong"
        else:
            error = np.linalg.norm(whole.space.vector(found) - limit)
            verdicts[name] = "right" if error <= 1e-8 + slack else "wrong"
    values = scipy.linalg.eigvals(A)
    rates = np.sort(-values.real)
    expected = rates[rates > 50 * EPS * sizes[0]].min()
    found = attempt(lf.gap, L)
    close = found is not None and abs(found - expected) <= 1e-6 * expected + 50 * EPS * sizes[0]
    verdicts["gap"] = "refused" if found is None else "right" if close else "wrong"
    if model is hard_model:
        found = attempt(lf.spectrum, L, 5)
        close = found is not None and np.allclose(
            -found.eigenvalues.real, rates[:5], 1e-6, 50 * EPS * sizes[0]
        )
        verdicts["spectrum"] = "refused" if found is None else "right" if close else "wrong"
    return verdicts, zero.sum() > 1


@pytest.mark.parametrize("seed", [*range(20), 24])
def test_every_answer_is_given_and_right(seed):
    assert judge(seed)[0] == dict.fromkeys(["alone", "from rho0", "gap"], "right")


@pytest.mark.slow
def test_few_of_three_hundred_are_refused():
    results = [judge(seed) for seed in range(300)]
    counts = Counter(verdict for verdicts, _ in results for verdict in verdicts.values())
    print(counts, "models with several steady states:", sum(several for _, several in results))
    assert counts["wrong"] == 0
    assert sum("refused" in verdicts.values() for verdicts, _ in results) <= 3
    assert sum(several for _, several in results) >= 30


@pytest.mark.parametrize("seed", [104, 235])
def test_slow_relaxation_within_one_of_several_sectors(seed):
    verdicts, has_several = judge(seed)
    assert has_several and set(verdicts.values()) == {"right"}


@pytest.mark.parametrize("seed", range(3))
def test_hard_models_are_right(seed):
    assert set(judge(seed, hard_model)[0].values()) == {"right"}


@pytest.mark.slow
def test_forty_five_hard_models():
    counts = Counter(x for seed in range(45) for x in judge(seed, hard_model)[0].values())
    print(counts)
    assert counts["wrong"] == 0 and counts["refused"] <= 4
