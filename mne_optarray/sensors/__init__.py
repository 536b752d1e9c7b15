"""The one door to ``Info``, ``Forward`` and ``Covariance``."""
