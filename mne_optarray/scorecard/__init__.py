"""Computing an array's scores."""
