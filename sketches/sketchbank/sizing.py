"""From a promise (epsilon, delta) to a size, and from an error to bounds."""

import math
from statistics import NormalDist

# Errors are only nearly normal; without some room a sketch could sit just outside its promise.
MARGIN = 1.15


def z_score(delta: float) -> float:
    """Standard deviations that a normal error exceeds, on either side, with probability delta."""
    return -NormalDist().inv_cdf(delta / 2)


def needed_size(unit_variance: float, epsilon: float, delta: float) -> int:
    """The `size` at which a relative variance of `unit_variance / size` keeps the promise.

    Sized from the real variance, which asks for far less than Chebyshev's inequality does.
    """
    needed = MARGIN * unit_variance * (z_score(delta) / epsilon) ** 2
    # A small sketch's error has a longer tail than a normal one.
    smallest_safe = max(16, 8 * z_score(delta) ** 2)
    return math.ceil(max(needed, smallest_safe))


def size_for(unit_variance: float, epsilon: float, delta: float) -> int:
    """The next power of two from `needed_size`."""
    return 1 << (needed_size(unit_variance, epsilon, delta) - 1).bit_length()
