"""How well an array hears the brain."""
