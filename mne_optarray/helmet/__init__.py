"""The solid to print, its markers and its coregistration."""
