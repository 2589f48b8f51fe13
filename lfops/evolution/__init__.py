"""Methods that carry a state or an observable through time."""
