"""Settings of the interpreter and the allocator that suit a long run of large batches."""

import ctypes
import gc
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune() -> None:
    # Messages die young and form no cycles; by default each batch would start a collection.
    gc.set_threshold(50_000)
    # glibc would come to keep arrays of up to 32 MiB in a heap that fragments and never shrinks.
    with suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 3 << 20)
        mallopt(_M_TRIM_THRESHOLD, 32 << 20)
