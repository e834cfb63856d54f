"""The wall clock, which all that needs the time takes as an argument."""

import time


def wall_millis() -> int:
    return time.time_ns() // 1_000_000
