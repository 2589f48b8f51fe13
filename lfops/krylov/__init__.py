"""Linear solves and eigenvalues for any operator. No physics."""
