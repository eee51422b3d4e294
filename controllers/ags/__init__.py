"""The aggregator supervisor (AGS): it knows the network and the market, and leads the three phases."""
