"""Short names for contents."""

import hashlib

import numpy as np


def digest(*parts: np.ndarray | bytes) -> str:
    """Give the first 16 digits of the SHA-256 of some bytes and arrays."""
    total = hashlib.sha256()
    for part in parts:
        total.update(part if isinstance(part, bytes) else part.tobytes())
    return total.hexdigest()[:16]
