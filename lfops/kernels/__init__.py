"""Compiled loops over arrays. Nothing here knows any physics."""
