"""Open quantum systems of N identical M-level emitters, alone or in cavities.

The density matrix of N such emitters is that of M² oscillators sharing N quanta. lfops builds
Liouvillians from their ladder operators, applies them without storing a matrix, and solves them
with Krylov methods.
"""

from lfops import analytic, interop, models, phase_space, plot
from lfops.analysis.distributions import (
    diagram_distribution,
    dicke_distribution,
    photon_distribution,
    population_distribution,
    spin_distribution,
)
from lfops.analysis.emitters import concurrence, negativity, reduced, spin_squeezing
from lfops.analysis.expectation import expect
from lfops.analysis.information import (
    Eigenvalues,
    eigenvalues,
    entropy,
    fidelity,
    fisher_information,
    purity,
    trace_distance,
)
from lfops.analysis.occupation import (
    coefficients,
    density_matrix,
    from_coefficients,
    generating_function,
)
from lfops.analysis.subsystems import partial_trace
from lfops.errors import (
    AccuracyWarning,
    AmbiguityWarning,
    ConvergenceError,
    CutoffWarning,
    NonUniqueSteadyStateError,
    TooLargeError,
)
from lfops.evolution.propagator import Propagator
from lfops.operators.ensemble import Ensemble
from lfops.operators.expression import LocalJump, Operator, commutator
from lfops.operators.lindblad import dissipator, left, liouvillian, right
from lfops.operators.linear import Restricted
from lfops.operators.mode import Mode
from lfops.operators.samples import sampled
from lfops.operators.space import Space
from lfops.operators.superoperator import Superoperator
from lfops.operators.supervector import Supervector
from lfops.problem.results import EmissionSpectrum, Evolution, Gap, Spectrum
from lfops.runtime.info import Curve, Info
from lfops.solvers.correlation import correlation, g1, g2
from lfops.solvers.emission import emission_spectrum
from lfops.solvers.evolve import evolve
from lfops.solvers.heisenberg import heisenberg, propagator
from lfops.solvers.planning import plan
from lfops.solvers.response import response
from lfops.solvers.spectrum import gap, spectrum
from lfops.solvers.steady import steady_state
from lfops.states.state import State, tensor
from lfops.states.validity import StateCheck, check_state
from lfops.workflow.files import load, save
from lfops.workflow.sweep_result import Sweep
from lfops.workflow.sweeps import sweep

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "AmbiguityWarning",
    "ConvergenceError",
    "Curve",
    "CutoffWarning",
    "Eigenvalues",
    "EmissionSpectrum",
    "Ensemble",
    "Evolution",
    "Gap",
    "Info",
    "LocalJump",
    "Mode",
    "NonUniqueSteadyStateError",
    "Operator",
    "Propagator",
    "Restricted",
    "Space",
    "Spectrum",
    "State",
    "StateCheck",
    "Superoperator",
    "Supervector",
    "Sweep",
    "TooLargeError",
    "analytic",
    "check_state",
    "coefficients",
    "commutator",
    "concurrence",
    "correlation",
    "density_matrix",
    "diagram_distribution",
    "dicke_distribution",
    "dissipator",
    "eigenvalues",
    "emission_spectrum",
    "entropy",
    "evolve",
    "expect",
    "fidelity",
    "fisher_information",
    "from_coefficients",
    "g1",
    "g2",
    "gap",
    "generating_function",
    "heisenberg",
    "interop",
    "left",
    "liouvillian",
    "load",
    "models",
    "negativity",
    "partial_trace",
    "phase_space",
    "photon_distribution",
    "plan",
    "plot",
    "population_distribution",
    "propagator",
    "purity",
    "reduced",
    "response",
    "right",
    "sampled",
    "save",
    "spectrum",
    "spin_distribution",
    "spin_squeezing",
    "steady_state",
    "sweep",
    "tensor",
    "trace_distance",
]
