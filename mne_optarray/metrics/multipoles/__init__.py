"""The multipole model of Wens (2023)."""
