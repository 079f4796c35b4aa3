"""Runs a method: states, safety, storage and the analysis process. See docs/architecture.md."""
