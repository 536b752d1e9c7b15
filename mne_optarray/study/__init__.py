"""Cleaning many runs: finding them, resuming, and one page for all."""
