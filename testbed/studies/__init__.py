"""Monte Carlo studies: many runs of a scenario, on several processes or machines, and their statistics."""
