"""The benchmark: a fixed suite of cases, run as one Monte Carlo study, and each controller's scores on it."""
