"""The commands that run no simulation: check, calibrate, certify and series."""
