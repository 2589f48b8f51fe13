"""One function for each physical question."""
