"""Exponentials, linear solves and eigenvalues for any operator. Nothing here knows any physics."""
