"""Virtual arrays, their seating, and sampling volumes."""
