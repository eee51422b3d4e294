"""General optimisation tools that know nothing of power systems."""
