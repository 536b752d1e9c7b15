"""Choosing how to suppress interference in a recording."""
