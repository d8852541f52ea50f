"""When memory is freed: by default far more often than suits graphs and arrays."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for them
_ALLOCATIONS = 4_000_000  # between two collections, where Python's own figure is at most 2,000


@contextmanager
def rare_collections() -> Iterator[None]:
    """Python's collector walks every object at short intervals, which doubles the time to build a graph."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _ALLOCATIONS), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def keep_freed_memory() -> None:
    """For a process of our own. Blocks handed back to the system make NumPy's temporaries several times
    dearer."""
    with suppress(OSError, AttributeError):  # another C library has no such setting
        mallopt = ctypes.CDLL("libc.so.6").mallopt
        mallopt(_TRIM_THRESHOLD, 256 * 2**20)
        mallopt(_MMAP_THRESHOLD, 32 * 2**20)
