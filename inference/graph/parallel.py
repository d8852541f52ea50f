"""Threads and random streams that give the same numbers whatever the number of threads."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from kaburi.inference.errors import InputError

Seed = int | np.random.SeedSequence | np.random.Generator | None
_worker = threading.local()


def thread_count() -> int:
    """``KABURI_THREADS`` if set, else the cores that this process may use, up to eight."""
    setting = os.environ.get("KABURI_THREADS")
    if setting is None:
        return min(
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8
        )
    if not setting.isdigit() or int(setting) < 1:
        raise InputError(f"KABURI_THREADS is '{setting}': set it to a whole number, 1 or more.")
    return int(setting)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(threads, "kaburi", initializer=lambda: setattr(_worker, "busy", True))


def ordered_map[T](function: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
    """``map`` on all cores, in order, never more than a few results ahead of the consumer."""
    items, threads = list(items), thread_count()
    if threads == 1 or len(items) < 2 or getattr(_worker, "busy", False):
        yield from map(function, items)
        return
    pending: deque[Future[T]] = deque()
    try:
        for item in items:
            pending.append(_pool(threads, os.getpid()).submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded_blas() -> Any:
    """A context in which BLAS leaves the cores to our threads; its own gain nothing on small matrices."""
    return _thread_pools().limit(limits=1, user_api="blas")


def entropy(seed: Seed) -> int:
    """One integer from any kind of seed. A Generator advances; the others are left as they are."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    try:
        sequence = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed is {seed!r}: give a whole number, 0 or more, or None.") from error
    return int(sequence.generate_state(1, "uint64")[0] >> 1)


def stream(root: int, index: int = 0) -> np.random.Generator:
    """The generator of one block of work."""
    return np.random.Generator(np.random.SFC64([root, index]))
