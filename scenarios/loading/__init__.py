"""From a scenario file to a checked `Scenario`, and back."""
