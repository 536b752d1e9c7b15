"""The pages that results are shown on."""
