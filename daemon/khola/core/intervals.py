"""Half-open intervals of time."""

from collections.abc import Iterable, Sequence

Interval = tuple[int, int]


def union(intervals: Iterable[Interval], tolerance_ns: int = 0) -> list[Interval]:
    """Sorted, disjoint intervals. Holes no longer than the tolerance are closed."""
    merged: list[Interval] = []
    for start, end in sorted(intervals):
        if merged and start <= merged[-1][1] + tolerance_ns:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged


def holes(intervals: Iterable[Interval], within: Interval, tolerance_ns: int = 0) -> list[Interval]:
    """The parts of `within` that no interval covers and that are longer than the tolerance."""
    reached, limit = within
    found = []
    for start, end in [*sorted(intervals), (limit, limit)]:
        if min(start, limit) - reached > tolerance_ns:
            found.append((reached, min(start, limit)))
        reached = max(reached, end)
    return found


def intersection(some: Iterable[Interval], others: Sequence[Interval]) -> list[Interval]:
    """What each of some intervals shares with each of the others."""
    return [(max(a, c), min(b, d)) for a, b in some for c, d in others if max(a, c) < min(b, d)]


def total_ns(intervals: Iterable[Interval]) -> int:
    return sum(end - start for start, end in intervals)
