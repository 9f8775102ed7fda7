"""Keeping a process that runs for months from holding on to memory that it has freed."""

import ctypes
from contextlib import suppress

_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """By default each thread has its own, and each heap stays as large as it has ever been."""
    _call_glibc("mallopt", _M_ARENA_MAX, 1)


def return_freed_memory() -> None:
    _call_glibc("malloc_trim", 0)


def _call_glibc(function: str, *arguments: int) -> None:
    with suppress(AttributeError):  # Other C libraries lack these, and need them less.
        getattr(ctypes.CDLL(None), function)(*arguments)
