"""The simulated world: grid, plant, forecast, price and recorder, and mosaik adapters for the controllers."""
