"""Filters that can be applied and saved. They know nothing of scores."""
