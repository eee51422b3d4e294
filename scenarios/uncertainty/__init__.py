"""Forecast errors: their random process, real past errors, and calibration."""
