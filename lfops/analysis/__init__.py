"""What can be measured in a state."""
