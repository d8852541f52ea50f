"""Timing helpers shared by the benchmarks."""

import os
import platform
import time
from collections.abc import Callable, Iterable
from statistics import geometric_mean


def timed(function: Callable[[], object]) -> tuple[float, object]:
    """The seconds that one call took, and its result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def best_time(function: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several calls after a first one, which is the least disturbed by other work."""
    function()
    return min(timed(function)[0] for _ in range(repeats))


def machine() -> str:
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"


def report_ratio(what: str, ratios: Iterable[float], target: float) -> bool:
    """Print the geometric mean of speed ratios beside its target, and return whether it is met."""
    ratios = list(ratios)
    mean = geometric_mean(ratios)
    spread = f" ({min(ratios):.1f} to {max(ratios):.1f} over {len(ratios)})" if len(ratios) > 1 else ""
    verdict = "met" if mean >= target else "MISSED"
    print(f"{what}: {mean:.1f} times as fast{spread}; target {target:g}: {verdict}")
    return mean >= target
