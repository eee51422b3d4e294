"""The mosaik world of the components, which lasts through all days of a run."""
