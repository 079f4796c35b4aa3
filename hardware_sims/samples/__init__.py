"""Simulated samples, marched in time by another route than the analyses invert."""
