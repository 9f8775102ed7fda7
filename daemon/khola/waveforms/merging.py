"""Joining a channel's records into the unbroken segments of one window."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from khola.core.intervals import union
from khola.core.times import SECOND_NS
from khola.methods.noise import Segment
from khola.waveforms.records import Record, in_order, same_rate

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

    def add(self, samples: NDArray[Any]) -> None:
        self.pieces.append(samples)
        self.count += len(samples)


def merge(records: Iterable[Record], start_ns: int, end_ns: int, *, keep_flat: bool = False) -> list[Segment]:
    """The samples from `start_ns` up to `end_ns`, whatever order the records came in.

    Where records overlap, the one that starts first is kept. A record more than half a sample
    from where its segment expects it starts a new segment. Samples that are not finite are
    gaps, and unless `keep_flat`, so are long runs of one value.
    """
    runs: list[_Run] = []
    length_s = (end_ns - start_ns) / SECOND_NS
    inside = [record for record in records if record.end_ns > start_ns and record.start_ns < end_ns]
    expected = None
    for record in _without_stray_rates(in_order(inside)):
        if (record.start_ns, record.sampling_hz) == expected and record.end_ns < end_ns:
            # Nearly every record just goes on from the last.
            runs[-1].add(record.samples)
            expected = record.end_ns, record.sampling_hz
            continue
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
        runs[-1].add(record.samples[first:stop])
        expected = (record.end_ns, rate_hz) if first == 0 and rate_hz == runs[-1].sampling_hz else None
    whole = (Segment(run.start_s, run.sampling_hz, np.concatenate(run.pieces)) for run in runs)
    segments = [part for segment in whole for part in _finite_parts(segment)]
    return segments if keep_flat else without_flat_runs(segments)


def without_flat_runs(segments: Iterable[Segment]) -> list[Segment]:
    """A sensor that is stuck repeats one value, and some software fills its gaps so."""
    parts = []
    for segment in segments:
        shortest = max(_FLAT_SAMPLES, _FLAT_S * segment.sampling_hz)
        # Such a run would hold three of these in a row.
        probes = segment.samples[:: int(shortest // 3)]
        if not ((probes[:-2] == probes[1:-1]) & (probes[:-2] == probes[2:])).any():
            parts += [segment] if len(probes) else []
            continue
        live = np.ones(len(segment.samples), bool)
        repeats = _runs_of(segment.samples[1:] == segment.samples[:-1])
        for first, last in repeats[np.diff(repeats)[:, 0] >= shortest]:
            live[first : last + 1] = False
        parts += _parts(segment, live)
    return parts


def cut(segments: Iterable[Segment], from_s: float, to_s: float) -> list[Segment]:
    """The samples from one time up to another, on the same time axis."""
    parts = []
    for segment in segments:
        first, stop = (
            max(0, math.ceil((s - segment.start_s) * segment.sampling_hz - 1e-6)) for s in (from_s, to_s)
        )
        if len(samples := segment.samples[first:stop]):
            parts.append(Segment(segment.start_s + first / segment.sampling_hz, segment.sampling_hz, samples))
    return parts


def _without_stray_rates(records: list[Record]) -> list[Record]:
    """A record whose rate is damaged claims far too much time, and must not hide the records in it."""
    if len({record.sampling_hz for record in records}) < 2:
        return records
    samples_by_rate: Counter[float] = Counter()
    for record in records:
        samples_by_rate[record.sampling_hz] += len(record.samples)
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


def _finite_parts(segment: Segment) -> list[Segment]:
    return _parts(segment, np.isfinite(segment.samples)) if segment.samples.dtype.kind == "f" else [segment]


def _runs_of(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _parts(segment: Segment, kept: NDArray[np.bool_]) -> list[Segment]:
    return [
        Segment(
            segment.start_s + first / segment.sampling_hz, segment.sampling_hz, segment.samples[first:stop]
        )
        for first, stop in _runs_of(kept).tolist()
    ]
