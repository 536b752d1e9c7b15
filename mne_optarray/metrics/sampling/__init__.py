"""Whether an array has enough sensors."""
