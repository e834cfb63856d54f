"""From a promise (epsilon, delta) to a size, and from an error to bounds."""

import math
from statistics import NormalDist

# Errors are only nearly normal; without some room a sketch could sit just outside its promise.
MARGIN = 1.15


def z_score(delta: float) -> float:
    """Standard deviations that a normal error exceeds, on either side, with probability delta."""
    return -NormalDist().inv_cdf(delta / 2)


def size_for(unit_variance: float, epsilon: float, delta: float) -> int:
    """The power of two `size` at which a relative variance of `unit_variance / size` suffices.

    Sized from the real variance, which asks for far less than Chebyshev's inequality does.
    """
    needed = MARGIN * unit_variance * (z_score(delta) / epsilon) ** 2
    # A small sketch's error has a longer tail than a normal one.
    return 1 << math.ceil(math.log2(max(needed, 16, 8 * z_score(delta) ** 2)))
