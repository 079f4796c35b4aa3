"""Numerical routines that methods share: pure functions on arrays, in SI units."""
