"""Trials and brute-force references, which the tests and the benchmarks share."""
