"""The operators and superoperators that users hold and compose."""
