"""Real benches: the file that describes one, who holds it, and checking it."""
