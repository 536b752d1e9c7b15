"""Fields and geometry: NumPy in, NumPy out, and no MNE."""
