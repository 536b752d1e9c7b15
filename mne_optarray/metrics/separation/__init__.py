"""How well an array tells sources apart."""
