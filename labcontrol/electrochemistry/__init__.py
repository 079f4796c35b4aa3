"""What both impedance methods use: the rig, its sweeps and sampling, and the calibration's table."""
