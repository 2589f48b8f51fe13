"""Symbolic terms turned into numbers: the kernels' tables, matrices and rows."""
