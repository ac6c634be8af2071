"""Running a model under a protocol: the solver, memory, batches and results."""
