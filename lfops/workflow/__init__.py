"""Files and parameter sweeps."""
