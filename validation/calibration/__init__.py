"""Simulation-based calibration of each model class. Run it with `python -m validation.calibration`."""
