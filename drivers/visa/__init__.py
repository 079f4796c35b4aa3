"""Function generators, through VISA."""
