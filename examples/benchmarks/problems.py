"""The benchmark models. Each function returns (L, rho0, observable)."""

import lfops as lf


def laser(N):
    model = lf.models.superradiant_laser(N)
    return model.L, model.rho0, model.observables["excited"]


def driven(N):
    atoms = lf.Ensemble(N, ("g", "e"))
    H = 0.35 * N * (atoms.J("g", "e") + atoms.J("e", "g"))
    jumps = [atoms.J("g", "e"), (atoms.local("g", "e"), 0.5), atoms.local("e", "e")]
    return lf.liouvillian(H, jumps), atoms.product_state("g"), atoms.J("e", "e") / N


def lossy_burst(N):
    atoms = lf.Ensemble(N, ("g", "e"))
    L = lf.liouvillian(None, [atoms.J("g", "e"), atoms.local("g", "e"), atoms.local("e", "e")])
    return L, atoms.product_state("e"), atoms.J("e", "e") / N


def lambda_system(N):
    atoms = lf.Ensemble(N, 3)
    J = atoms.J
    H = J(0, 2) + J(2, 0) + 0.6 * (J(1, 2) + J(2, 1)) + 0.5 * J(1, 1)
    L = lf.liouvillian(H, [J(1, 2), (atoms.local(0, 2), 0.5), (atoms.local(0, 1), 0.2)])
    return L, atoms.product_state(0), J(2, 2) / N


def lossy_cavity(N):
    atoms, mode = lf.Ensemble(N, ("g", "e")), lf.Mode(N + 1)
    exchange = 0.4 / N**0.5 * atoms.J("e", "g") @ mode.a
    H = 0.35 * atoms.J("e", "e") + exchange + exchange.dag()
    jumps = [(mode.a, 0.01), (atoms.local("g", "e"), 0.001), (atoms.local("e", "e"), 0.03)]
    rho0 = lf.tensor(atoms.product_state("e"), mode.fock(0))
    return lf.liouvillian(H, jumps), rho0, mode.a.dag() @ mode.a / N


def pumped_with_auger(N):
    model = lf.models.pumped(N, auger=5)
    return model.L, model.rho0, model.observables["excited"]
