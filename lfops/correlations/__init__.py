"""Methods for two-time averages and their spectra."""
