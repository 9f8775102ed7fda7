"""Joining a channel's records into the unbroken segments of one window."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from khola.core.intervals import union
from khola.core.times import SECOND_NS
from khola.methods.noise import Segment
from khola.waveforms.records import Record, same_rate

_FLAT_S, _FLAT_SAMPLES = 2.0, 50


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
    from where its segment expects it starts a new segment. Samples that are not finite are
    gaps, and so are long runs of one value, with which some software fills its gaps.
    """
    runs: list[_Run] = []
    length_s = (end_ns - start_ns) / SECOND_NS
    inside = [record for record in records if record.end_ns > start_ns and record.start_ns < end_ns]
    for record in _without_stray_rates(sorted(inside, key=Record.order)):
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
    return [segment for run in runs for segment in _live_parts(run)]


def _without_stray_rates(records: list[Record]) -> list[Record]:
    """A record whose rate is damaged claims far too much time, and must not hide the records in it."""
    samples_by_rate: Counter[float] = Counter()
    for record in records:
        samples_by_rate[record.sampling_hz] += len(record.samples)
    if len(samples_by_rate) < 2:
        return records
    usual_hz = samples_by_rate.most_common(1)[0][0]
    usual = union(
        (r.start_ns + r.half_sample_ns, r.end_ns - r.half_sample_ns)
        for r in records
        if same_rate(r.sampling_hz, usual_hz)
    )
    return [
        record
        for record in records
        if same_rate(record.sampling_hz, usual_hz)
        or not any(low < record.end_ns and record.start_ns < high for low, high in usual)
    ]


def _runs_of(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _live_parts(run: _Run) -> Iterator[Segment]:
    samples = np.concatenate(run.pieces)
    live = np.isfinite(samples)
    repeats = _runs_of(samples[1:] == samples[:-1])
    for first, last in repeats[np.diff(repeats)[:, 0] >= max(_FLAT_SAMPLES, _FLAT_S * run.sampling_hz)]:
        live[first : last + 1] = False
    for first, stop in _runs_of(live).tolist():
        yield Segment(run.start_s + first / run.sampling_hz, run.sampling_hz, samples[first:stop])
