"""How well an array rejects interference."""
