"""The occupation and Schur bases, and the subspaces that a problem can reach."""
