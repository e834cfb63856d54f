"""Waiting for other processes."""

import time


def eventually(check, seconds=30):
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
