"""Open quantum systems of N identical M-level emitters, alone or in cavities.

The density matrix of N such emitters is that of M² oscillators sharing N quanta. lfops builds
Liouvillians from their ladder operators, applies them without storing a matrix, and solves them
with Krylov methods.
"""

from lfops import analytic, interop, models, phase_space, plot
from lfops.analysis.bipartite import mutual_information, negativity
from lfops.analysis.distributions import (
    diagram_distribution,
    dicke_distribution,
    photon_distribution,
    population_distribution,
    spin_distribution,
)
from lfops.analysis.emitters import concurrence, reduced, reduced_state, spin_squeezing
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
from lfops.analysis.measurement import Measurement, measure
from lfops.analysis.occupation import (
    coefficients,
    density_matrix,
    from_coefficients,
    generating_function,
)
from lfops.analysis.quasiprobability import husimi, wigner
from lfops.analysis.schur_blocks import blocks, from_blocks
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
from lfops.operators.baths import bath
from lfops.operators.ensemble import Ensemble
from lfops.operators.expression import LocalJump, Operator, commutator
from lfops.operators.functions import expm, function, projector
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
from lfops.solvers.counting import counting_cumulants, counting_distribution, waiting_times
from lfops.solvers.eigenstates import Energies, energies, gibbs_state, ground_state
from lfops.solvers.emission import emission_spectrum
from lfops.solvers.evolve import evolve
from lfops.solvers.heisenberg import heisenberg, propagator
from lfops.solvers.monte_carlo import monte_carlo
from lfops.solvers.planning import plan
from lfops.solvers.response import response
from lfops.solvers.spectrum import gap, spectrum
from lfops.solvers.steady import steady_state
from lfops.states.state import State, tensor
from lfops.states.validity import StateCheck, check_state
from lfops.trajectories.detectors import Detector
from lfops.trajectories.results import Clicks, Trajectories
from lfops.workflow.files import load, save
from lfops.workflow.sweep_result import Sweep
from lfops.workflow.sweeps import sweep

__version__ = "0.3.0"

__all__ = [
    "AccuracyWarning",
    "AmbiguityWarning",
    "Clicks",
    "ConvergenceError",
    "Curve",
    "CutoffWarning",
    "Detector",
    "Eigenvalues",
    "EmissionSpectrum",
    "Energies",
    "Ensemble",
    "Evolution",
    "Gap",
    "Info",
    "LocalJump",
    "Measurement",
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
    "Trajectories",
    "analytic",
    "bath",
    "blocks",
    "check_state",
    "coefficients",
    "commutator",
    "concurrence",
    "correlation",
    "counting_cumulants",
    "counting_distribution",
    "density_matrix",
    "diagram_distribution",
    "dicke_distribution",
    "dissipator",
    "eigenvalues",
    "emission_spectrum",
    "energies",
    "entropy",
    "evolve",
    "expect",
    "expm",
    "fidelity",
    "fisher_information",
    "from_blocks",
    "from_coefficients",
    "function",
    "g1",
    "g2",
    "gap",
    "generating_function",
    "gibbs_state",
    "ground_state",
    "heisenberg",
    "husimi",
    "interop",
    "left",
    "liouvillian",
    "load",
    "measure",
    "models",
    "monte_carlo",
    "mutual_information",
    "negativity",
    "partial_trace",
    "phase_space",
    "photon_distribution",
    "plan",
    "plot",
    "population_distribution",
    "projector",
    "propagator",
    "purity",
    "reduced",
    "reduced_state",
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
    "waiting_times",
    "wigner",
]
