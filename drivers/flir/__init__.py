"""FLIR infrared cameras."""
