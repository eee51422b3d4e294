"""The physics of each kind of dispatchable unit. Schedules, the plant and the bills all share it."""
