"""Linear systems in L − shift, preconditioned from the structure of the subspace."""
