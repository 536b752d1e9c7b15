"""Figures of merit, one to a module."""
