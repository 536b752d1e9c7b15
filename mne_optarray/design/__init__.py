"""Placing sensors and choosing slots."""
