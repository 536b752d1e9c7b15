"""Figures of merit, with a subpackage for each question."""
