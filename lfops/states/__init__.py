"""Density matrices: recipes that any basis can evaluate, and computed vectors."""
