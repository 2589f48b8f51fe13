"""The file format: an archive, and states as plain data within it."""
