"""Networks: from any source to a checked pandapower network and the planner's circuit."""
