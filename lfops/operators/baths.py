"""Baths that see the eigenstates of the whole Hamiltonian."""

from collections.abc import Callable
from typing import Any

from lfops.algebra.polynomial import Kind, Polynomial
from lfops.blockwise.close_lines import TransitionLines, neighbours, of_close_lines
from lfops.blockwise.davies import Coupling, Davies
from lfops.blockwise.functions import as_polynomial
from lfops.blockwise.harmonic import harmonic_jumps, one_body
from lfops.operators.expression import (
    LocalJump,
    Operator,
    PairJump,
    hermitian_polynomial,
    operator_polynomial,
)
from lfops.operators.lindblad import liouvillian
from lfops.operators.lindblad_form import DressedJumps
from lfops.operators.superoperator import Superoperator
from lfops.runtime import checks


class _HarmonicBath(Superoperator):
    """A bath of polynomial jumps whose lines are apart. A factor on it could bring them close."""

    _lines: TransitionLines

    @staticmethod
    def checked(bath: Superoperator, lines: TransitionLines) -> Superoperator:
        """The same map, after a warning if it separates lines that are closer than their rates."""
        pairs = neighbours(lines)
        if verdict := of_close_lines(lines, pairs.chosen(pairs.gaps < pairs.rates)):
            verdict.warn()
        elif len(pairs.gaps) and bath._polynomial.terms:
            bath = _HarmonicBath(bath._polynomial)
            bath._lines = lines
        return bath

    def _scaled(self, result: Superoperator) -> Superoperator:
        term, value = next(iter(self._polynomial.terms.items()))
        factor = abs(result._polynomial.terms.get(term, 0) / value)
        amplitudes = factor**0.5 * self._lines.amplitudes
        return self.checked(result, self._lines._replace(amplitudes=amplitudes))


def _coupling(op: Any) -> Coupling:
    if isinstance(op, PairJump):
        raise TypeError("op must be an operator or atoms.local(...), not a jump of pairs")
    if not isinstance(op, LocalJump):
        return operator_polynomial(op, "op", constant=True)
    if op._scale.depends_on_time:
        raise ValueError("op must not depend on time; modulate the bath instead")
    return op._site, op._matrix * sum(op._scale.terms.values())


def bath(
    H: Operator,
    op: Operator | LocalJump,
    spectrum: Callable[[Any], Any],
    *,
    resolution: float = 0.0,
) -> Superoperator:
    """The secular (Davies) dissipator Σ_ω S(ω) D[A(ω)] of a bath that couples to ``op``.

    A(ω) is the part of ``op`` that lowers H by ω. If S(−ω) = e^(−βω) S(ω), the Gibbs state is
    steady. The result holds no −i[H, ·] and no Lamb shift, so add ``liouvillian(H)``.

    Parameters
    ----------
    H
        The Hermitian Hamiltonian, with all its interactions.
    op
        The operator that the bath couples to, usually Hermitian; or ``atoms.local(...)`` for a bath
        on each emitter.
    spectrum
        The rate S(ω) ≥ 0: of emission for ω > 0, and of absorption for ω < 0. It is asked for
        ω = 0 exactly if ``op`` has such a part. Put any factor of the rates here, since not
        every check of ``resolution`` sees one that multiplies the bath.
    resolution
        Transitions whose frequencies form a chain with steps no larger than this make one jump,
        each with its own √S(ω). By default only those do that are equal to 1e-12 of ‖H‖, not
        counting a carrier frequency. Transitions that stay apart although they are closer than
        their rates give `AccuracyWarning`, which names the value that keeps their interference.
        The Gibbs state is then steady only to the order of β times their spread. If H has
        interactions, a solver that has its states at hand counts only the transitions they meet.

    Returns
    -------
    Superoperator
        If H is a sum of J, a†a, a and a†, it is a polynomial, which every method takes at any N.
        Otherwise the blocks of H are diagonalised when it is used.

    Raises
    ------
    ValueError
        If H is not Hermitian, H or ``op`` depends on time, or a rate is negative.
    TooLargeError
        When it is used, if a block of H is too large to diagonalise.

    Examples
    --------
    >>> atoms = lf.Ensemble(4, ("g", "e"))
    >>> n = atoms.J("e", "e")
    >>> H = n + 0.2 * n @ n
    >>> flip = atoms.local([[0, 1], [1, 0]])
    >>> L = lf.liouvillian(H) + lf.bath(H, flip, lambda w: 0.01 * np.exp(w / 2))
    >>> lf.trace_distance(lf.steady_state(L), lf.gibbs_state(H, 1.0)) < 1e-8
    True
    """
    hamiltonian, coupling = hermitian_polynomial(H, "the Hamiltonian H"), _coupling(op)
    if isinstance(spectrum, Operator) or not callable(spectrum):
        raise TypeError(f"spectrum must be a function of ω, got {type(spectrum).__name__}")
    if (resolution := checks.real(resolution, "resolution")) < 0:
        raise ValueError(f"resolution must not be negative, got {resolution}")
    is_local = not isinstance(coupling, Polynomial)
    sites = coupling.sites if isinstance(coupling, Polynomial) else coupling[:1]
    nothing = Operator(Polynomial([*hamiltonian.sites, *sites]))
    spectra = one_body(hamiltonian + nothing._polynomial)
    if spectra is None or (isinstance(coupling, Polynomial) and coupling.recipes):
        recipe = Davies(hamiltonian, coupling, spectrum, resolution)
        return liouvillian(nothing, [DressedJumps(as_polynomial(recipe, Kind.BOTH))])
    found, lines = harmonic_jumps(spectra, coupling, spectrum, resolution)
    jumps = [
        (LocalJump(sites[0], jump) if is_local else Operator(jump), rate)  # type: ignore[arg-type]
        for jump, rate in found
    ]
    return _HarmonicBath.checked(liouvillian(nothing, jumps), lines)
