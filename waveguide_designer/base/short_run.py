"""Memory settings for a short-lived Python process of our own: a command, or its workers."""

import ctypes
import gc
import sys

# The numbers of two of glibc's options, from malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_MMAP_THRESHOLD_BYTES = 32 * 2**20


def tune_for_a_short_run() -> None:
    """Collect garbage less often, and keep freed memory for reuse."""
    # Importing the libraries makes many objects that live to the end. Searching them for garbage
    # again and again would only slow the run down.
    gc.set_threshold(1_000_000)
    keep_freed_memory()


def keep_freed_memory() -> None:
    """Let new arrays reuse the memory of old ones. It has an effect only with glibc."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        # By default, glibc gives a freed array back to the system at once, and the next one must
        # have each of its pages mapped and cleared again.
        mallopt(_M_MMAP_THRESHOLD, _MMAP_THRESHOLD_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _MMAP_THRESHOLD_BYTES)
