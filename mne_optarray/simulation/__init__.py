"""Sensor errors, artefacts and recordings."""
