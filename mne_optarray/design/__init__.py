"""Designing arrays: free placement, and the choice of slots."""
