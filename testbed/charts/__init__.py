"""Charts as plain data, and the two ways to show them: in matplotlib, and encoded for a page."""
