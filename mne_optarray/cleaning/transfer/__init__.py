"""Measuring what any filter keeps of the brain, with probe sources."""
