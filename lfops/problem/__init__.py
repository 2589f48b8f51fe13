"""A checked Liouvillian, state and subspace, ready for any solver; and the solvers' results."""
