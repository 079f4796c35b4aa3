"""What the impedance methods share: the rig, its sweeps and calibration, and the estimator of Z."""
