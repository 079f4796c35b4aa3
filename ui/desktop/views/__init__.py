"""Widgets that draw an outcome: plots, images, tables and results."""
