from lfops.ensemble import Ensemble
from lfops.errors import *
from lfops.mode import Mode
from lfops.operators.expression import Operator, commutator
from lfops.operators.lindblad import dissipator, left, liouvillian, right
from lfops.states.state import State, tensor
from lfops.solvers.evolve import evolve
from lfops.analysis.expectation import expect
from lfops.sampled import sampled
