"""The simulated instruments behind their real protocols, on loopback, for the real drivers to talk to."""
