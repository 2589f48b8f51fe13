"""Hypothesis draws the same examples on every run, and writes no database."""

from hypothesis import HealthCheck, settings

settings.register_profile(
    "lfops",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("lfops")
