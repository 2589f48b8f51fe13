"""The machine and the caller: argument checks, memory, progress, executors, `Info`."""
