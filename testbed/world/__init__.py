"""Building and running the mosaik world, day after day."""
