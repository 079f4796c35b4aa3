"""Readers of infrared recordings, and the calibrations that turn their counts into kelvin."""
