"""The two bases: their lattice points, sectors, and terms lowered to kernel tables."""
