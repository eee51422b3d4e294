"""What is simulated: the typed model, loading and validation, time series, networks, bundled cases."""
