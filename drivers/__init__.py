"""What an instrument looks like to a procedure: device protocols, a clock and the bench."""
