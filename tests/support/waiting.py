"""Waiting for other processes, and doing without them."""

import os
import time

PATIENCE = 120
"""Seconds to wait for anything that must happen. It only ends a test that has failed."""


def unavailable(reason):
    """Skip on a developer's machine; in CI everything must run."""
    import pytest  # here, as the benchmarks and `make kafka` do without it

    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def eventually(check, seconds=PATIENCE):
    """Call `check` until it returns something true, and return that.

    A failed assertion or a refused connection counts as "not yet".
    """
    deadline = time.monotonic() + seconds
    while True:
        try:
            result = check()
            assert result, f"still {result!r} after {seconds} s"
        except (AssertionError, OSError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)
        else:
            return result
