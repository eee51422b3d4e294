"""Other people's models, and how they are connected to each other and to the testbed."""
