"""Real-time control in the AGS: it measures the network within a step, and corrects the set-points."""
