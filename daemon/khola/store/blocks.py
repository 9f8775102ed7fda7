"""Sums of correlations, for all pairs of one window, day or month in one array."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from khola.core.intervals import Interval
from khola.store.database import Store

Level = Literal["window", "day", "month"]
Pair = tuple[str, str]

_IN_SPAN = "task = ? AND level = ? AND start_ns >= ? AND start_ns < ?"


@dataclass(frozen=True)
class PairSum:
    """One pair's summed correlations over `windows` windows, from `start_ns` to `end_ns`.

    `in_counts` of them lacked a response at either station. Within one day, bit k of `mask` says
    that the day's k-th window is in the sum.
    """

    values: NDArray[np.floating]
    windows: int
    in_counts: int
    start_ns: int
    end_ns: int
    mask: int

    def __add__(self, other: "PairSum") -> "PairSum":
        return PairSum(
            np.add(self.values, other.values, dtype=np.float64),
            self.windows + other.windows,
            self.in_counts + other.in_counts,
            min(self.start_ns, other.start_ns),
            max(self.end_ns, other.end_ns),
            self.mask | other.mask,
        )


Block = dict[Pair, PairSum]


def total(blocks: Iterable[Block]) -> Block:
    summed: Block = {}
    for block in blocks:
        for pair, part in block.items():
            summed[pair] = summed[pair] + part if pair in summed else part
    return summed


def save(
    store: Store, task: str, level: Level, span: Interval, block: Block, inputs: str | None = None
) -> None:
    """Sums are stored as little-endian 32-bit floats, one row per pair."""
    pairs = [
        [*pair, part.windows, part.in_counts, part.start_ns, part.end_ns, f"{part.mask:x}"]
        for pair, part in block.items()
    ]
    sums = np.array([part.values for part in block.values()], "<f4").tobytes()
    query = "INSERT OR REPLACE INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?)"
    store.execute(query, task, level, *span, inputs, json.dumps(pairs, separators=(",", ":")), sums)


def load(store: Store, task: str, level: Level, start_ns: int, only: Pair | None = None) -> Block:
    """A block, or just one pair's row of it. A block that does not exist is empty."""
    with store.transaction(write=False):
        query = "SELECT rowid, pairs FROM blocks WHERE task = ? AND level = ? AND start_ns = ?"
        found = store.rows(query, task, level, start_ns)
        rows = json.loads(found[0][1]) if found else []
        wanted = [index for index, row in enumerate(rows) if only in (None, (row[0], row[1]))]
        if not wanted:
            return {}
        with store.open_blob("blocks", "sums", found[0][0]) as blob:
            row_bytes = len(blob) // len(rows)
            blob.seek(wanted[0] * row_bytes)
            data = blob.read(len(wanted) * row_bytes)
    sums = np.frombuffer(data, "<f4").reshape(len(wanted), -1)
    return {
        (first, second): PairSum(values, windows, in_counts, first_ns, last_ns, int(mask, 16))
        for values, (first, second, windows, in_counts, first_ns, last_ns, mask) in zip(
            sums, (rows[index] for index in wanted), strict=True
        )
    }


def starts(store: Store, task: str, level: Level, span: Interval) -> list[int]:
    """The starts of the blocks that begin within a span."""
    rows = store.rows(f"SELECT start_ns FROM blocks WHERE {_IN_SPAN} ORDER BY start_ns", task, level, *span)
    return [start_ns for (start_ns,) in rows]


def window_inputs(store: Store, task: str, span: Interval) -> dict[int, str | None]:
    """What each computed window was made from; None where some of its waveforms were gone."""
    return dict(store.rows(f"SELECT start_ns, inputs FROM blocks WHERE {_IN_SPAN}", task, "window", *span))


def delete_windows(store: Store, task: str, span: Interval) -> None:
    store.execute(f"DELETE FROM blocks WHERE {_IN_SPAN}", task, "window", *span)


class Window(NamedTuple):
    end_ns: int
    pairs: list[Pair]


def newest_window(store: Store, task: str) -> Window | None:
    """The newest window that has any pair."""
    rows = store.rows(
        "SELECT end_ns, pairs FROM blocks WHERE task = ? AND level = 'window' AND length(sums) > 0"
        " ORDER BY start_ns DESC LIMIT 1",
        task,
    )
    return Window(rows[0][0], [(row[0], row[1]) for row in json.loads(rows[0][1])]) if rows else None
