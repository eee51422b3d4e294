"""Finding the code and the FMUs that a scenario names."""
