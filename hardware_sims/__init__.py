"""Simulated samples and instruments. They march in time and share no model with any analysis."""
