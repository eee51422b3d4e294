"""Each kind of unit as a block of variables, constraints and costs in its microgrid's program."""
