"""What a function or a run depends on, so that stored work can be recognised."""
