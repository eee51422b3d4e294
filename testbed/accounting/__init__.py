"""From the recorded steps to bills, figures and tables."""
