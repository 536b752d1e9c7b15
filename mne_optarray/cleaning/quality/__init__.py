"""Finding and mending the faults of a recording, and calibrating its array."""
