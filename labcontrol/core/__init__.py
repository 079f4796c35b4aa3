"""What every layer speaks: errors, units, settings, results, views, recordings, and what a method is."""
