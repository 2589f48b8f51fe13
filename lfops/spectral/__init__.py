"""The slowest eigenmodes of a generator, sector by sector."""
