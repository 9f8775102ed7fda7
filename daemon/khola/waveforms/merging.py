"""Joining a channel's records into the unbroken segments of one window."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from khola.core.times import SECOND_NS
from khola.methods.noise import Segment
from khola.waveforms.records import Record, same_rate


@dataclass
class _Run:
    start_s: float
    sampling_hz: float
    pieces: list[NDArray[Any]] = field(default_factory=list)
    count: int = 0

    @property
    def next_s(self) -> float:
        return self.start_s + self.count / self.sampling_hz


def merge(records: Iterable[Record], start_ns: int, end_ns: int) -> list[Segment]:
    """The samples from `start_ns` up to `end_ns`, whatever order the records came in.

    Where records overlap, the one that starts first is kept. A record more than half a sample
    from where its segment expects it starts a new segment. Samples that are not finite are gaps.
    """
    runs: list[_Run] = []
    length_s = (end_ns - start_ns) / SECOND_NS
    inside = (record for record in records if record.end_ns > start_ns and record.start_ns < end_ns)
    for record in sorted(inside, key=Record.order):
        rate_hz, record_s = record.sampling_hz, (record.start_ns - start_ns) / SECOND_NS
        taken_s = runs[-1].next_s - 0.5 / runs[-1].sampling_hz if runs else 0.0
        first = max(0, math.ceil((taken_s - record_s) * rate_hz - 1e-6))
        stop = min(len(record.samples), math.ceil((length_s - record_s) * rate_hz - 1e-6))
        if first >= stop:
            continue
        first_s = round(record_s + first / rate_hz, 9)
        if not (
            runs and same_rate(rate_hz, runs[-1].sampling_hz) and first_s - runs[-1].next_s <= 0.5 / rate_hz
        ):
            runs.append(_Run(first_s, rate_hz))
        runs[-1].pieces.append(record.samples[first:stop])
        runs[-1].count += stop - first
    return [segment for run in runs for segment in _finite_parts(run)]


def _finite_parts(run: _Run) -> Iterator[Segment]:
    samples = np.concatenate(run.pieces)
    edges = np.array([0, len(samples)])
    if samples.dtype.kind == "f":
        edges = np.flatnonzero(np.diff(np.isfinite(samples), prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2).tolist():
        yield Segment(run.start_s + first / run.sampling_hz, run.sampling_hz, samples[first:stop])
