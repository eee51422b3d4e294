"""What the simulators draw on: random errors, forecasts, communication links and others' models."""
