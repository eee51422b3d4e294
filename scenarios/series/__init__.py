"""Time series: from a file as it was downloaded to a value for each step."""
