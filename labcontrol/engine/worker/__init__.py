"""The analysis process, the run's side of it, and the pool that keeps it between jobs."""
