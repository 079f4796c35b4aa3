"""The process that alone talks to real instruments, and the application's side of it."""
