"""The counterparts of the results in the paper by La Bella et al."""
