"""Anatomy, the offline template and forward models."""
