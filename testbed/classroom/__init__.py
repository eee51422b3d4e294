"""The classroom page: a scenario that is changed and run again in front of a class."""
