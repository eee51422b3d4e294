"""The microgrid central controller (MGCC): it knows its own units, and schedules them."""
