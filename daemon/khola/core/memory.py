"""Tuning the allocators: a daemon should give memory back, and a batch should keep it."""

import ctypes
import gc
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def share_one_heap() -> None:
    """By default each thread has its own, and each heap stays as large as it has ever been."""
    _call_glibc("mallopt", _M_ARENA_MAX, 1)


def return_freed_memory() -> None:
    _call_glibc("malloc_trim", 0)


def tune_for_batches() -> None:
    """Fresh pages for each array took half of a spectrum's time, and records hold no cycles to collect."""
    _call_glibc("mallopt", _M_MMAP_THRESHOLD, 32 * 2**20)
    _call_glibc("mallopt", _M_TRIM_THRESHOLD, 128 * 2**20)
    gc.set_threshold(50_000)


def _call_glibc(function: str, *arguments: int) -> None:
    with suppress(AttributeError):  # Other C libraries lack these, and need them less.
        getattr(ctypes.CDLL(None), function)(*arguments)
