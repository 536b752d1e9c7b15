"""Virtual arrays, helmet files, helmet fitting and sampling volumes."""
