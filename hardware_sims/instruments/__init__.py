"""Simulated instruments, as awkward as the real ones."""
