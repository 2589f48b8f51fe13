"""A steady state as a least-squares problem, solved by PyLops' LSQR."""

import numpy as np
import pylops
from pylops.optimization.basic import lsqr

import lfops as lf

model = lf.models.superradiant_laser(8)
A = model.L.restrict(model.rho0)
trace = pylops.MatrixMult(A.space.supervector(1).conj()[None], dtype="complex128")

# L x = 0 and Tr x = 1, stacked.
system = pylops.VStack([A.to_pylops(), trace], dtype="complex128")
target = np.append(np.zeros(A.shape[0], complex), 1)
x = lsqr(system, target, x0=np.zeros(A.shape[0], complex), atol=1e-14, btol=1e-14, niter=1000)[0]

excited = model.observables["excited"]
print(
    "excited:", lf.expect(excited, A.space.state(x)), lf.expect(excited, lf.steady_state(model.L))
)
