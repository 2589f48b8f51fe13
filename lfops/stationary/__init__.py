"""Methods that find the state which no longer changes."""
