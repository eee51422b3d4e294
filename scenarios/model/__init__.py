"""The modelled world: microgrids and their units' physics, the market, the network's limits, events."""
