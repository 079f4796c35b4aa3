"""Contract tests for a method."""
