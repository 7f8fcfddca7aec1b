"""Calibration, camera frames, comparison with measurements, and studies of errors."""
