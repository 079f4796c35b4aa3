"""A bench, real or simulated: its file, who holds it, its limits, its safe state, and checking it."""
