"""How each channel is watched."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lfops.operators.expression import LocalJump, Operator
from lfops.operators.lindblad_form import Jump, named_channels
from lfops.runtime import checks

KINDS = "counting", "homodyne", "heterodyne"


@dataclass(frozen=True, eq=False)
class Detector:
    """What watches one channel rate · D[A] of a `monte_carlo` run. Below, C = √rate A.

    Counting gives clicks at the rate η⟨C†C⟩. Homodyne detection gives the current
    √η ⟨C e^(−iφ) + C† e^(iφ)⟩ + ξ(t), and heterodyne detection gives √η ⟨C⟩ e^(−iφ) + ξ(t).
    The noise, real or complex, has ⟨ξ(t) ξ*(t′)⟩ = δ(t − t′).

    Parameters
    ----------
    jump
        The jump A as it was given to L, or its index in ``L.jumps``.
    kind
        ``"counting"``, ``"homodyne"`` or ``"heterodyne"``. A local jump can only be counted.
    efficiency
        The share η of the light that is detected, from 0 to 1.
    phase
        The phase φ of the local oscillator.
    oscillator
        The local oscillator's flux, over that of the signal's fluctuations. Means and correlations
        between different times are exact for any value. The shot noise is too high by at most its
        inverse, and the time of the run grows with it.

    Examples
    --------
    >>> lf.Detector(0, "homodyne", efficiency=0.8).efficiency
    0.8
    """

    jump: Operator | LocalJump | int
    kind: str = "counting"
    efficiency: float = 1.0
    phase: float = 0.0
    oscillator: float = 200.0

    def __post_init__(self) -> None:
        checks.choice(self.kind, "kind of detector", KINDS)
        if not 0 <= checks.real(self.efficiency, "efficiency") <= 1:
            raise ValueError(f"efficiency must lie between 0 and 1, got {self.efficiency}")
        checks.real(self.phase, "phase")
        checks.positive(self.oscillator, "oscillator")


def _channel(jump: Operator | LocalJump | int, jumps: Sequence[Jump]) -> int:
    if len(found := named_channels(jump, jumps)) != 1:
        raise ValueError(
            f"a detector watches {jump!r:.80}, which is {'several' if found else 'none'} of the "
            f"jumps of L, {list(jumps)!r:.300}; you can also give its index in that list"
        )
    return found[0]


def given(detectors: Any) -> Sequence[Detector]:
    """The user's own. The name of a kind gives none."""
    if isinstance(detectors, list | tuple):
        return detectors
    return [] if detectors is None or isinstance(detectors, str) else [detectors]


def assigned(detectors: Any, jumps: Sequence[Any]) -> list[Detector]:
    """One for each channel. Those that are not mentioned are counted."""
    if isinstance(detectors, str):
        checks.choice(detectors, "kind of detector", KINDS)
        detectors = [Detector(k, detectors) for k, A in enumerate(jumps) if isinstance(A, Operator)]
    chosen: dict[int, Detector] = {}
    for detector in given(detectors):
        if not isinstance(detector, Detector):
            raise TypeError(
                f"detectors must be one of {KINDS} or a list of lfops.Detector, but holds "
                f"{detector!r:.80}"
            )
        if (k := _channel(detector.jump, jumps)) in chosen:
            raise ValueError(
                f"two detectors watch {jumps[k]!r:.80}; give L one jump for each share of the light"
            )
        if detector.kind != "counting" and not isinstance(jumps[k], Operator):
            raise ValueError(
                f"{detector.kind} detection of {jumps[k]!r:.80} would tell the emitters or "
                "frequencies apart; such a jump can only be counted"
            )
        chosen[k] = detector
    return [chosen.get(k, Detector(k)) for k in range(len(jumps))]
