"""The public solvers. Each checks its input, prepares a problem, chooses a method and reports."""
