"""Runs and files, written for people and for other programs."""
