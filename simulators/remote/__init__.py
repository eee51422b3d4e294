"""MGCCs and third parties' simulators in other processes."""
