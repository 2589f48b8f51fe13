"""Evolution, steady state and gap with nothing but SciPy's solvers on an lfops operator."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs, expm_multiply, gmres

import lfops as lf

atoms = lf.Ensemble(8, ("g", "e"))
Jm, excited = atoms.J("g", "e"), atoms.J("e", "e")
L = lf.liouvillian(2 * (Jm + Jm.dag()), [Jm, atoms.local("g", "e")])
rho0 = atoms.product_state("g")

A = L.restrict(rho0)
x0, trace = A.space.vector(rho0), A.space.supervector(1)

x = expm_multiply(0.5 * A, x0, traceA=0.5 * A.trace())
exact = lf.evolve(L, rho0, [0, 0.5]).final_state
print("excited at t = 0.5:", lf.expect(excited, A.space.state(x)), lf.expect(excited, exact))

# Adding x0 · Tr makes the singular system regular, and fixes the trace at one.
bordered = A + LinearOperator(A.shape, lambda v: x0 * np.vdot(trace, v), dtype=complex)
x, failed = gmres(bordered, x0, rtol=1e-12, restart=A.shape[0])
assert not failed
print("steady:", lf.expect(excited, A.space.state(x)), lf.expect(excited, lf.steady_state(L)))

# On L itself, which="LR" can miss modes; on the propagator the slowest ones are the largest.
step = LinearOperator(A.shape, lambda v: expm_multiply(A, v, traceA=A.trace()), dtype=complex)
multipliers = eigs(step, k=2, v0=x0, return_eigenvectors=False)
print("gap:", -np.log(abs(multipliers).min()), lf.gap(L))
