"""The scorecard and its report."""
